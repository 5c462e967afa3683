//! The curvature as a Kronecker product, G_Y·δS·G_Xᵀ, which is cheap to invert.

use faer::Mat;

use super::modes::Modes;
use super::pairings::Pairings;
use super::records::Records;
use super::tangent::Tangent;
use crate::Result;
use crate::linalg::{Cholesky, Dense, add_product, product, scaled};

/// One side's G.
pub struct Factor {
    /// What damping measures a step by: G with every element raised by the typical. Otherwise weak
    /// elements leap, land on the wrong side of a resonance and take long to come back.
    metric: Dense,
    /// The mean of G's diagonal over the elements.
    typical: f64,
    /// G over the elements, once the ports' entries of S have taken up what they can.
    centred: Dense,
    /// The move of the ports, by element, that does so.
    centring: Dense,
    ports_inverse: Dense,
}

impl Factor {
    fn new(gram: Dense, elements: usize) -> Result<Self> {
        let (own, _, mixed, of_ports) = gram.split_at(elements, elements);
        let ports_inverse = Cholesky::new(of_ports.to_owned(), 0.0)?.inverse();
        let centring = scaled(&product(ports_inverse.as_ref(), mixed), -1.0);
        let mut centred = own.to_owned();
        add_product(centred.as_mut(), mixed.adjoint(), centring.as_ref());
        let typical = crate::linalg::trace(&own.to_owned()) / elements as f64;
        Ok(Self {
            metric: raised(&gram, elements, |_| typical),
            typical,
            centred,
            centring,
            ports_inverse,
        })
    }

    fn strength(&self, element: usize) -> f64 {
        self.centred[(element, element)].re.max(0.0)
    }
}

pub struct Kronecker {
    /// By side.
    factors: Vec<Factor>,
    elements: usize,
    /// For each row of a symmetric S, the share of the centred G that comes from users.
    user_shares: Option<Vec<f64>>,
    pub pairings: Pairings,
    reflections: bool,
}

impl Kronecker {
    pub fn new(data: &Records, tangent: &Tangent, weights: &[f64]) -> Result<Self> {
        let (elements, scale) = (data.elements, weights.iter().sum::<f64>().sqrt().recip());
        let factor = |&side| Factor::new(scaled(&tangent.gram(side, weights), scale), elements);
        let factors: Vec<Factor> = data.sides().iter().map(factor).collect::<Result<_>>()?;
        let users = elements + data.feeds..data.size();
        let user_shares = (data.symmetric && !users.is_empty()).then(|| {
            let (factor, energies) = (&factors[0], tangent.user_energies(weights));
            let of_element = |(m, energy): (usize, f64)| {
                let taken_up =
                    |port| (factor.metric[(m, port)] * factor.centring[(port - elements, m)]).re;
                let centred = energy * scale + users.clone().map(taken_up).sum::<f64>();
                (centred / factor.strength(m).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
            };
            let of_ports = (elements..data.size()).map(|port| f64::from(users.contains(&port)));
            energies
                .into_iter()
                .enumerate()
                .map(of_element)
                .chain(of_ports)
                .collect()
        });
        Ok(Self {
            factors,
            elements,
            user_shares,
            pairings: Pairings::of(data),
            reflections: data.reflections,
        })
    }

    /// The share of the product at an entry of S that is measured. What passes between users is not.
    fn measured(&self, i: usize, j: usize) -> f64 {
        let Some(shares) = &self.user_shares else {
            return 1.0;
        };
        let of_feeds = f64::from(!self.reflections) * (1.0 - shares[i]) * (1.0 - shares[j]);
        (1.0 - shares[i] * shares[j] - of_feeds).max(1e-6)
    }

    /// Those of the rows of S, and of its columns.
    fn both<T>(of_sides: &[T]) -> (&T, &T) {
        (&of_sides[of_sides.len() - 1], &of_sides[0])
    }

    /// The curvature in each entry of Γ, if all other unknowns follow it.
    pub fn precisions(&self) -> Result<Mat<f64>> {
        let of_side = |factor: &Factor| -> Result<Vec<f64>> {
            let floor = |m| 1e-3 * factor.strength(m) + 1e-10 * factor.typical;
            let inverse =
                Cholesky::new(raised(&factor.centred, self.elements, floor), 0.0)?.inverse();
            Ok((0..self.elements)
                .map(|m| inverse[(m, m)].re.recip())
                .collect())
        };
        let sides: Vec<_> = self.factors.iter().map(of_side).collect::<Result<_>>()?;
        let (rows, columns) = Self::both(&sides);
        Ok(Mat::from_fn(self.elements, self.elements, |i, j| {
            rows[i] * columns[j] * self.measured(i, j)
        }))
    }

    /// The first side's metric, which is the only one of a symmetric S.
    pub fn metric_factor(&self) -> &Dense {
        &self.factors[0].metric
    }

    pub fn metric(&self, change: &Dense) -> Dense {
        let (rows, columns) = Self::both(&self.factors);
        self.tidy(product(
            product(rows.metric.as_ref(), change.as_ref()).as_ref(),
            columns.metric.transpose(),
        ))
    }

    /// With one side the curvature is defined only for what is exactly symmetric.
    fn tidy(&self, mut full: Dense) -> Dense {
        for j in (0..full.ncols()).filter(|_| self.factors.len() == 1) {
            (0..j).for_each(|i| full[(i, j)] = full[(j, i)]);
        }
        full
    }

    /// About the inverse of the curvature with a prior of these `ridges` and with `damping`. With few
    /// values, only `data_share` of the product is there in a typical direction.
    pub fn preconditioner(
        &self,
        ridges: &Mat<f64>,
        damping: f64,
        data_share: f64,
    ) -> Result<Preconditioner<'_>> {
        let (elements, (rows, columns)) = (self.elements, Self::both(&self.factors));
        let least_ridge = ridges
            .col_iter()
            .flat_map(|column| column.iter().copied())
            .fold(f64::INFINITY, f64::min);
        let typical = (rows.typical * columns.typical).sqrt().max(1e-150);
        let floor = least_ridge.sqrt() / typical + damping / (1.0 + damping);
        let inverse = |factor: &Factor| {
            let raised = raised(&factor.centred, elements, |_| floor * factor.typical);
            Ok(Cholesky::new(raised, 0.0)?.inverse())
        };
        let size = rows.metric.nrows();
        // For each row or column: the data's curvature, the metric's, and the one that is inverted.
        let diagonals = |factor: &Factor| -> Vec<[f64; 3]> {
            let of_element =
                |m| [0.0, 1.0, floor].map(|by| factor.strength(m) + by * factor.typical);
            (0..size)
                .map(|m| {
                    if m < elements {
                        of_element(m)
                    } else {
                        [1.0; 3]
                    }
                })
                .collect()
        };
        let (of_rows, of_columns) = (diagonals(rows), diagonals(columns));
        let scale = |i: usize, j: usize| {
            // No record shows this coupling, so a step would only spill into it.
            if i.max(j) < elements && !self.pairings.are_ever_on((i, j)) {
                return 0.0;
            }
            let [data, metric, inverted] =
                [0, 1, 2].map(|kind| of_rows[i][kind] * of_columns[j][kind]);
            let ridge = if i.max(j) < elements {
                ridges[(i, j)] / data_share
            } else {
                0.0
            };
            (inverted / (data * self.measured(i, j) + ridge + damping * metric).max(1e-300)).sqrt()
        };
        Ok(Preconditioner {
            kronecker: self,
            inverses: self.factors.iter().map(inverse).collect::<Result<_>>()?,
            scales: Mat::from_fn(size, size, scale),
            typical_curvature: {
                let mean = |kind: usize| {
                    of_rows[..elements]
                        .iter()
                        .map(|of_row| of_row[kind])
                        .sum::<f64>()
                        / elements as f64
                };
                mean(0).powi(2) + damping * mean(1).powi(2) + least_ridge / data_share
            },
            remainder: None,
        })
    }
}

/// Inverts the Kronecker product, and scales each entry of S so that the diagonal is right for a
/// prior that is no such product.
pub struct Preconditioner<'a> {
    kronecker: &'a Kronecker,
    /// By side, over the elements.
    inverses: Vec<Dense>,
    scales: Mat<f64>,
    /// In an entry of Γ.
    typical_curvature: f64,
    /// A further scale for what remains beside these modes.
    remainder: Option<(&'a Modes, f64)>,
}

impl<'a> Preconditioner<'a> {
    /// The same with a further `ridge` on the remainder beside `modes`.
    pub fn stiffened(self, modes: &'a Modes, ridge: f64) -> Self {
        let scale = (1.0 + ridge / self.typical_curvature).sqrt().recip();
        Self {
            remainder: Some((modes, scale)),
            ..self
        }
    }

    pub fn apply(&self, drive: &Dense) -> Dense {
        let (elements, mut x) = (self.kronecker.elements, drive.clone());
        let (rows, columns) = Kronecker::both(&self.kronecker.factors);
        let (row_inverse, column_inverse) = Kronecker::both(&self.inverses);
        let (top, bottom) = x.split_at_row_mut(elements);
        add_product(top, rows.centring.adjoint(), bottom.as_ref());
        let (left, right) = x.split_at_col_mut(elements);
        add_product(left, right.as_ref(), columns.centring.conjugate());
        self.scale_remainder(&mut x);
        self.scale(&mut x);

        let mut y = Dense::zeros(x.nrows(), x.ncols());
        let ((top, bottom), (to_top, to_bottom)) =
            (x.split_at_row(elements), y.split_at_row_mut(elements));
        add_product(to_top, row_inverse.as_ref(), top);
        add_product(to_bottom, rows.ports_inverse.as_ref(), bottom);
        x.fill(0.0.into());
        let ((left, right), (to_left, to_right)) =
            (y.split_at_col(elements), x.split_at_col_mut(elements));
        add_product(to_left, left, column_inverse.transpose());
        add_product(to_right, right, columns.ports_inverse.transpose());

        self.scale(&mut x);
        self.scale_remainder(&mut x);
        let (top, bottom) = x.split_at_row_mut(elements);
        add_product(bottom, rows.centring.as_ref(), top.as_ref());
        let (left, right) = x.split_at_col_mut(elements);
        add_product(right, left.as_ref(), columns.centring.transpose());
        self.kronecker.tidy(x)
    }

    fn scale_remainder(&self, x: &mut Dense) {
        if let Some((modes, scale)) = self.remainder {
            let mut gamma = x.submatrix_mut(0, 0, self.kronecker.elements, self.kronecker.elements);
            gamma += scaled(&modes.remainder(gamma.as_ref()), scale - 1.0);
        }
    }

    fn scale(&self, x: &mut Dense) {
        for j in 0..x.ncols() {
            let entries = x.col_as_slice_mut(j).iter_mut();
            (entries.zip(self.scales.col_as_slice(j))).for_each(|(entry, scale)| *entry *= scale);
        }
    }
}

fn raised(gram: &Dense, elements: usize, by: impl Fn(usize) -> f64) -> Dense {
    let mut raised = gram.clone();
    (0..elements).for_each(|m| raised[(m, m)] += by(m));
    raised
}
