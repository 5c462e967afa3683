//! A random antenna whose responses come from the network formula, written out independently.

use dmalab_numerics::calibrate::Calibration;
use dmalab_numerics::model::{Accuracy, Complex, Control, Dataset, Matrix, Model, Sample};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

pub const SNR_DB: f64 = 43.4;

pub struct Antenna {
    /// The physical parameters, with α ≠ 0.
    pub truth: Model,
    /// Elements that are stuck at α.
    pub dead: Vec<usize>,
    /// The deviations of the noise in H and in R.
    pub noise: (f64, f64),
    random: ChaCha8Rng,
}

impl Antenna {
    /// Passive, reciprocal and strongly coupled: S = 0.92·U·Uᵀ for a random unitary U.
    pub fn new(elements: usize, feeds: usize, users: usize, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let ports = elements + feeds;
        let mut rows: Vec<Vec<Complex>> = Vec::new();
        for _ in 0..ports {
            let mut row: Vec<Complex> = (0..ports).map(|_| gauss(&mut random)).collect();
            for earlier in &rows {
                let overlap: Complex = earlier.iter().zip(&row).map(|(a, b)| a.conj() * b).sum();
                row.iter_mut()
                    .zip(earlier)
                    .for_each(|(entry, earlier)| *entry -= overlap * earlier);
            }
            let length = row.iter().map(Complex::norm_sqr).sum::<f64>().sqrt();
            rows.push(row.iter().map(|entry| entry / length).collect());
        }
        let s = |i: usize, j: usize| {
            rows[i]
                .iter()
                .zip(&rows[j])
                .map(|(a, b)| a * b)
                .sum::<Complex>()
                * 0.92
        };
        let mut truth = Model::new(
            Complex::new(0.8, -0.3),
            Complex::new(-0.8, 0.2),
            Matrix::from_fn(elements, elements, s),
        );
        truth.b = Some(Matrix::from_fn(elements, feeds, |m, f| s(m, elements + f)));
        truth.r0 = Some(Matrix::from_fn(feeds, feeds, |i, j| {
            s(elements + i, elements + j)
        }));
        truth.a = Some(Matrix::from_fn(users, elements, |_, _| {
            gauss(&mut random) * 0.003
        }));
        truth.h0 = Some(Matrix::from_fn(users, feeds, |_, _| {
            gauss(&mut random) * 0.003
        }));
        Self {
            truth,
            dead: Vec::new(),
            noise: (0.0, 0.0),
            random,
        }
    }

    /// A square of small radiators over a ground plane, half a wavelength apart, whose coupling falls
    /// with distance. The users stand before it, and the feeds at `feed_height` wavelengths above it.
    pub fn surface(side: usize, feeds: usize, users: usize, feed_height: f64, seed: u64) -> Self {
        let mut antenna = Self::new(side * side, feeds, users, seed);
        let mut places = surface_places(side);
        for port in 0..feeds + users {
            let [x, y] = [(); 2].map(|()| antenna.random.random::<f64>() * side as f64 / 2.0);
            places.push([x, y, if port < feeds { feed_height } else { 6.0 }]);
        }
        let impedance = |i: usize, j: usize| {
            let wave = |mirror: f64| {
                let ([x, y, z], [u, v, w]) = (places[i], places[j]);
                match std::f64::consts::TAU * (x - u).hypot(y - v).hypot(z - mirror * w) {
                    0.0 => Complex::from(1.04),
                    phase => Complex::I * Complex::cis(-phase) / phase,
                }
            };
            wave(1.0) - wave(-1.0)
        };
        let ports = places.len();
        let shifted = |by: f64| {
            Matrix::from_fn(ports, ports, |i, j| {
                impedance(i, j) + by * f64::from(i == j)
            })
        };
        antenna.with_network(&solve(&shifted(1.0), &shifted(-1.0)))
    }

    /// Elements and ports that meet only in a few lossy resonances: S = 0.8j·(W·(H + WᵀW/2)⁻¹·Wᵀ − I).
    pub fn few_modes(elements: usize, modes: usize, feeds: usize, users: usize, seed: u64) -> Self {
        let (ports, mut antenna) = (
            elements + feeds + users,
            Self::new(elements, feeds, users, seed),
        );
        let mut real = || gauss(&mut antenna.random).re;
        let w = Matrix::from_fn(ports, modes, |_, _| {
            (1.8 * real() / (ports as f64).sqrt()).into()
        });
        let system = Matrix::from_fn(modes, modes, |i, j| {
            let radiation: Complex = (0..ports).map(|port| w[(port, i)] * w[(port, j)]).sum();
            radiation / 2.0 + Complex::new(0.25, real()) * f64::from(i == j)
        });
        let waves = solve(&system, &w.transpose());
        antenna.with_network(&Matrix::from_fn(ports, ports, |i, j| {
            let resonant: Complex = (0..modes).map(|mode| w[(i, mode)] * waves[(mode, j)]).sum();
            (resonant - f64::from(i == j)) * Complex::new(0.0, 0.8)
        }))
    }

    /// Takes its blocks from an S over the elements, the feeds and the users.
    fn with_network(mut self, s: &Matrix) -> Self {
        let (elements, feeds) = (
            self.truth.elements(),
            self.truth.b.as_ref().unwrap().columns(),
        );
        let users = s.rows() - elements - feeds;
        let block = |row, rows, column, columns| {
            Matrix::from_fn(rows, columns, |i, j| s[(row + i, column + j)])
        };
        let truth = &mut self.truth;
        truth.gamma = block(0, elements, 0, elements);
        truth.b = Some(block(0, elements, elements, feeds));
        truth.r0 = Some(block(elements, feeds, elements, feeds));
        truth.a = Some(block(elements + feeds, users, 0, elements));
        truth.h0 = Some(block(elements + feeds, users, elements, feeds));
        self
    }

    /// Gives the elements `states` loads around a lossy circle, which differ between elements by `spread`.
    pub fn with_states(mut self, states: usize, spread: f64) -> Self {
        let load = |_, state: usize| {
            let angle = 5.5 * state as f64 / states as f64 - 0.4;
            Complex::from_polar(0.85 - 0.2 * (state % 2) as f64 / states as f64, angle)
                * (1.0 + spread * gauss(&mut self.random))
        };
        self.truth.loads = Some(Matrix::from_fn(self.truth.elements(), states, load));
        self
    }

    /// Turns each coupling by a random angle of its own, so that Γ is not symmetric.
    pub fn without_reciprocity(mut self) -> Self {
        for coupling in self.truth.gamma.values_mut() {
            *coupling *= Complex::from_polar(0.9, gauss(&mut self.random).re);
        }
        self
    }

    /// Adds the noise that caps ζ at `snr_db`.
    pub fn with_noise(mut self, snr_db: f64) -> Self {
        let responses: Vec<_> = self
            .controls(200)
            .iter()
            .map(|control| self.respond(control))
            .collect();
        let deviation = |matrices: Vec<&Matrix>| {
            let of_entry = |entry: usize| {
                let mean = matrices.iter().map(|m| m.values()[entry]).sum::<Complex>() / 200.0;
                (matrices
                    .iter()
                    .map(|m| (m.values()[entry] - mean).norm_sqr())
                    .sum::<f64>()
                    / 199.0)
                    .sqrt()
            };
            let entries = matrices[0].values().len();
            (0..entries).map(of_entry).sum::<f64>() / entries as f64 * 10f64.powf(-snr_db / 20.0)
        };
        self.noise = (
            deviation(responses.iter().map(|(h, _)| h).collect()),
            deviation(responses.iter().map(|(_, r)| r).collect()),
        );
        self
    }

    /// H and R without noise.
    pub fn respond(&self, control: &Control) -> (Matrix, Matrix) {
        let Model {
            alpha,
            beta,
            gamma,
            h0: Some(h0),
            a: Some(a),
            b: Some(b),
            r0: Some(r0),
            ..
        } = &self.truth
        else {
            unreachable!("the truth is complete")
        };
        let load = |m: usize| {
            let state = usize::from(control.state(m)) * usize::from(!self.dead.contains(&m));
            (self.truth.loads.as_ref())
                .map_or_else(|| [*alpha, *beta][state], |loads| loads[(m, state)])
        };
        let system = Matrix::from_fn(gamma.rows(), gamma.rows(), |i, j| {
            f64::from(i == j) - load(i) * gamma[(i, j)]
        });
        let waves = solve(
            &system,
            &Matrix::from_fn(b.rows(), b.columns(), |m, f| load(m) * b[(m, f)]),
        );
        let seen = |direct: &Matrix, rows: &Matrix| {
            Matrix::from_fn(direct.rows(), direct.columns(), |i, f| {
                direct[(i, f)]
                    + (0..b.rows())
                        .map(|m| rows[(i, m)] * waves[(m, f)])
                        .sum::<Complex>()
            })
        };
        (seen(h0, a), seen(r0, &b.transpose()))
    }

    pub fn controls(&mut self, count: usize) -> Vec<Control> {
        (0..count)
            .map(|_| {
                let state = |_| match self.truth.states() {
                    2 => self.random.random::<bool>().into(),
                    states => self.random.random_range(0..states as u8),
                };
                Control::from_states((0..self.truth.elements()).map(state).collect())
            })
            .collect()
    }

    /// A noisy measurement of these users, with the reflections.
    pub fn sample(&mut self, control: Control, users: std::ops::Range<usize>) -> Sample {
        let (h, r) = self.respond(&control);
        let h = Matrix::from_fn(users.len(), h.columns(), |u, f| {
            h[(users.start + u, f)] + gauss(&mut self.random) * self.noise.0
        });
        let r = Matrix::from_fn(r.rows(), r.rows(), |i, j| {
            r[(i, j)] + gauss(&mut self.random) * self.noise.1
        });
        Sample::new(control, users.start, Some(h), Some(r))
    }

    pub fn measure(&mut self, controls: Vec<Control>) -> Dataset {
        let users = self.truth.users().expect("the truth is complete");
        let samples: Vec<Sample> = controls
            .into_iter()
            .map(|control| self.sample(control, 0..users))
            .collect();
        self.dataset(samples)
    }

    pub fn random_data(&mut self, count: usize) -> Dataset {
        let controls = self.controls(count);
        self.measure(controls)
    }

    pub fn dataset(&self, samples: impl IntoIterator<Item = Sample>) -> Dataset {
        let mut data = Dataset::with_states(
            self.truth.elements(),
            self.truth.feeds().expect("the truth is complete"),
            self.truth.states(),
        );
        samples
            .into_iter()
            .for_each(|sample| data.push(sample).expect("the sample is sound"));
        data
    }

    /// The loads and Γ alone.
    pub fn coupling(&self) -> Model {
        let mut model = Model::new(self.truth.alpha, self.truth.beta, self.truth.gamma.clone());
        model.loads.clone_from(&self.truth.loads);
        model
    }

    /// The same measurements without their reflections.
    pub fn transmissions(&self, data: &Dataset) -> Dataset {
        self.dataset(data.samples().iter().cloned().map(|mut sample| {
            sample.r = None;
            sample
        }))
    }

    /// Asserts that a calibration reaches `least_db` on new measurements, and says so truly.
    #[track_caller]
    pub fn assert_calibrated(&mut self, calibration: &Calibration, least_db: f64) {
        let report = &calibration.report;
        assert!(report.converged, "{report:?}");
        let fresh = self.random_data(1000);
        let zeta_db = Accuracy::of_channels(&calibration.model, &fresh)
            .unwrap()
            .zeta_db;
        let claimed_db = report.expected_channel_zeta_db.unwrap();
        assert!(
            zeta_db > least_db && (zeta_db - claimed_db).abs() < 1.0,
            "{zeta_db} dB, {report:?}"
        );
    }

    /// The accuracy of a model's channels on new measurements.
    pub fn score(&mut self, model: &Model) -> Accuracy {
        Accuracy::of_channels(model, &self.random_data(300)).expect("the model predicts")
    }
}

/// Those of the elements of [`Antenna::surface`], in wavelengths.
pub fn surface_places(side: usize) -> Vec<[f64; 3]> {
    let place = |element| {
        [
            (element / side) as f64 / 2.0,
            (element % side) as f64 / 2.0,
            0.2,
        ]
    };
    (0..side * side).map(place).collect()
}

pub fn gauss(random: &mut ChaCha8Rng) -> Complex {
    Complex::from_polar(
        (-(1.0 - random.random::<f64>()).ln()).sqrt(),
        std::f64::consts::TAU * random.random::<f64>(),
    )
}

/// Gauss-Jordan elimination with pivoting.
pub fn solve(system: &Matrix, drive: &Matrix) -> Matrix {
    let n = system.rows();
    let mut rows: Vec<Vec<Complex>> = (0..n)
        .map(|i| [system.row(i), drive.row(i)].concat())
        .collect();
    for k in 0..n {
        let pivot = (k..n)
            .max_by(|&i, &j| rows[i][k].norm_sqr().total_cmp(&rows[j][k].norm_sqr()))
            .expect("k < n");
        rows.swap(k, pivot);
        let scale = rows[k][k].inv();
        let unit: Vec<Complex> = rows[k].iter().map(|entry| entry * scale).collect();
        for row in &mut rows {
            let factor = row[k];
            row[k..]
                .iter_mut()
                .zip(&unit[k..])
                .for_each(|(entry, unit)| *entry -= factor * unit);
        }
        rows[k] = unit;
    }
    Matrix::from_fn(n, drive.columns(), |i, j| rows[i][n + j])
}
