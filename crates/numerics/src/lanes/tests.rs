//! Every kernel at every register width and precision, against plain loops on single numbers.

use std::cell::Cell;

use pulp::{Arch, Simd, WithSimd};

use super::*;
use crate::linalg::{Dense, gaussian, scaled, solve_general};
use crate::model::Complex;

const ELEMENTS: usize = 13;
const STATES: usize = 5;

/// An instruction set of this processor, or a portable stand-in for a width that it may lack.
#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    Native(Arch),
    TwoLanes,
    FourLanes,
    EightLanes,
}

impl InstructionSet {
    pub fn dispatch<Kernel: WithSimd>(self, kernel: Kernel) -> Kernel::Output {
        match self {
            Self::Native(arch) => arch.dispatch(kernel),
            Self::TwoLanes => pulp::Scalar128b.vectorize(kernel),
            Self::FourLanes => pulp::Scalar256b.vectorize(kernel),
            Self::EightLanes => pulp::Scalar512b.vectorize(kernel),
        }
    }
}

thread_local! {
    static TOLERANCE: Cell<f64> = const { Cell::new(0.0) };
    static CHOSEN: Cell<InstructionSet> = Cell::new(InstructionSet::Native(Arch::new()));
}

pub fn instruction_set() -> InstructionSet {
    CHOSEN.get()
}

/// Runs `check` at every width and precision, on packs of unequal sizes. One has nothing on, one has all on,
/// and the last pack has idle lanes.
fn at_every_width(check: impl Fn(&Pack)) {
    use InstructionSet::*;
    let mut sets = vec![
        Native(Arch::Scalar),
        TwoLanes,
        FourLanes,
        EightLanes,
        Native(Arch::new()),
    ];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(|avx2| Native(Arch::V3(avx2))));
    let controls: Vec<Control> = (0..=20)
        .map(|index| Control::random_at(ELEMENTS, STATES, index as f64 / 20.0, 1, index))
        .collect();
    let mut widths = Vec::new();
    let precisions = [(Precision::Double, 1e-11), (Precision::Single, 1e-4)];
    for (set, (precision, tolerance)) in sets
        .into_iter()
        .flat_map(|set| precisions.map(|precision| (set, precision)))
    {
        CHOSEN.set(set);
        TOLERANCE.set(tolerance);
        widths.push(precision.lanes());
        let mut members = Vec::new();
        for pack in Pack::all(precision, &controls) {
            for (lane, &member) in pack.members.iter().enumerate() {
                assert!(controls[member].on().eq(pack.on(lane).iter().copied()));
                let control = &controls[member];
                assert!(pack.states(lane).all(|(m, s)| s == control.state(m).into()));
                members.push(member);
            }
            check(&pack);
        }
        members.sort_unstable();
        assert!(members.into_iter().eq(0..controls.len()));
    }
    assert_eq!(widths[..8], [1, 1, 2, 4, 4, 8, 8, 16]);
}

/// Random waves that differ between lanes, and each lane's as a matrix over all elements.
fn random_waves(pack: &Pack, columns: usize, seed: u64) -> (Waves, Vec<Dense>) {
    let plain: Vec<Dense> = (0..pack.members.len())
        .map(|lane| {
            let all = gaussian(ELEMENTS, columns, 100 * seed + lane as u64);
            Dense::from_fn(ELEMENTS, columns, |m, c| {
                all[(m, c)] * f64::from(pack.on(lane).contains(&m))
            })
        })
        .collect();
    let waves = Waves::gather(pack, columns, |lane, m, c| plain[lane][(m, c)]);
    (waves, plain)
}

fn sum(count: usize, term: impl Fn(usize) -> Complex) -> Complex {
    (0..count).map(term).sum()
}

#[track_caller]
fn assert_close(found: Complex, expected: Complex) {
    assert!(
        (found - expected).norm() < TOLERANCE.get(),
        "{found} for {expected} with {:?}",
        instruction_set()
    );
}

#[test]
fn solutions_satisfy_their_systems() {
    let general = scaled(&gaussian(ELEMENTS, ELEMENTS, 1), 0.1);
    let symmetric = &general + general.transpose();
    at_every_width(|pack| {
        let (plain, flipped) = (
            Table::of(pack.precision, general.as_ref()),
            Table::of(pack.precision, general.transpose()),
        );
        let even = Table::of(pack.precision, symmetric.as_ref());
        let loads = gaussian(ELEMENTS, STATES, 11);
        let inverse_loads = Dense::from_fn(ELEMENTS, STATES, |m, s| 3.0 + loads[(m, s)]);
        let cases = [
            (&general, &plain, Some(&flipped), None),
            (&symmetric, &even, None, None),
            (&general, &plain, Some(&flipped), Some(&inverse_loads)),
            (&symmetric, &even, None, Some(&inverse_loads)),
        ];
        for (gamma, table, flipped, inverse_loads) in cases {
            let factors = Factors::new(pack, table, flipped, inverse_loads).unwrap();
            for (columns, transposed) in [(1, false), (4, true), (6, true), (7, false), (7, true)] {
                let gamma = if transposed {
                    gamma.transpose()
                } else {
                    gamma.as_ref()
                };
                let (mut waves, drives) = random_waves(pack, columns, 2);
                factors.solve(&mut waves, transposed);
                let mut x = vec![Dense::zeros(ELEMENTS, columns); drives.len()];
                waves.scatter(pack, columns, |lane, m, c, value| x[lane][(m, c)] = value);
                waves.scatter(pack, columns, |lane, m, c, value| {
                    let coupled = sum(ELEMENTS, |n| gamma[(m, n)] * x[lane][(n, c)]);
                    let place = pack.states(lane).find(|place| place.0 == m).unwrap();
                    let diagonal = inverse_loads.map_or(Complex::ONE, |loads| loads[place]);
                    assert_close(diagonal * value - coupled, drives[lane][(m, c)]);
                });
            }
        }
    });
}

#[test]
fn a_singular_system_is_named() {
    let mut gamma = Dense::zeros(ELEMENTS, ELEMENTS);
    gamma[(5, 5)] = Complex::ONE;
    at_every_width(|pack| {
        let lane = (0..pack.members.len()).find(|&lane| pack.on(lane).contains(&5));
        let named =
            Factors::new(pack, &Table::of(pack.precision, gamma.as_ref()), None, None).err();
        assert_eq!(named, lane.map(|lane| pack.members[lane]));
    });
}

#[test]
fn outer_products_are_summed_over_the_lanes() {
    for columns in [0, 1, 6, 7, 12] {
        check_outer_products(columns);
    }
}

fn check_outer_products(columns: usize) {
    let start = gaussian(ELEMENTS, ELEMENTS, 3);
    at_every_width(|pack| {
        let ((x, xs), (y, ys)) = (
            random_waves(pack, columns, 4),
            random_waves(pack, columns, 5),
        );
        let mut table = Table::of(pack.precision, start.as_ref());
        let mut diagonal = Dense::zeros(ELEMENTS, STATES);
        add_outer_by_state(pack, &x, &y, &mut table, Some(&mut diagonal));
        for lane in 0..xs.len() {
            for (m, state) in pack.states(lane) {
                diagonal[(m, state)] -=
                    sum(columns, |c| xs[lane][(m, c)].conj() * ys[lane][(m, c)]);
            }
        }
        assert_close(diagonal.norm_max().into(), Complex::ZERO);
        for (i, j) in (0..ELEMENTS).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let of_lane =
                |lane: usize| sum(columns, |c| xs[lane][(i, c)].conj() * ys[lane][(j, c)]);
            assert_close(table.get(i, j), start[(i, j)] + sum(xs.len(), of_lane));
        }
    });
}

#[test]
fn a_lower_triangle_multiplies_each_lane() {
    for columns in [0, 1, 6, 7, 12] {
        check_lower_product(columns);
    }
}

fn check_lower_product(columns: usize) {
    let matrix = gaussian(ELEMENTS, ELEMENTS, 6);
    at_every_width(|pack| {
        let ((x, xs), (mut total, starts)) = (
            random_waves(pack, columns, 7),
            random_waves(pack, columns, 8),
        );
        let diagonal = gaussian(ELEMENTS, STATES, 12);
        add_lower_product(
            pack,
            &Table::of(pack.precision, matrix.as_ref()),
            Some(&diagonal),
            &x,
            &mut total,
        );
        total.scatter(pack, columns, |lane, m, c, value| {
            let place = pack.states(lane).find(|place| place.0 == m).unwrap();
            let product = sum(m + 1, |n| matrix[(m, n)] * xs[lane][(n, c)])
                + diagonal[place] * xs[lane][(m, c)];
            assert_close(value, starts[lane][(m, c)] + product);
        });
    });
}

#[test]
fn crossing_and_mixing_are_matrix_products() {
    at_every_width(|pack| {
        let ((x, xs), (y, ys)) = (random_waves(pack, 5, 9), random_waves(pack, 7, 10));
        let expected = |lane: usize, p, q| sum(ELEMENTS, |m| xs[lane][(m, p)] * ys[lane][(m, q)]);
        let crossed = cross(&x, &y);
        for (lane, q) in (0..xs.len()).flat_map(|lane| (0..7).map(move |q| (lane, q))) {
            assert_eq!(crossed.column(lane, q).count(), 5);
            for (p, value) in crossed.column(lane, q).enumerate() {
                assert_close(value, expected(lane, p, q));
            }
        }
        mix(&x, &crossed).scatter(pack, 7, |lane, m, q, value| {
            assert_close(
                value,
                sum(5, |p| xs[lane][(m, p)].conj() * expected(lane, p, q)),
            );
        });
    });
}

#[test]
fn an_inverse_has_the_lower_triangle_of_the_transposed_solution() {
    let gamma = scaled(&gaussian(ELEMENTS, ELEMENTS, 1), 0.1);
    at_every_width(|pack| {
        let (plain, flipped) = (
            Table::of(pack.precision, gamma.as_ref()),
            Table::of(pack.precision, gamma.transpose()),
        );
        let factors = Factors::new(pack, &plain, Some(&flipped), None).unwrap();
        let found = factors.lower_inverse(pack.size);
        for lane in 0..pack.members.len() {
            let (on, size) = (pack.on(lane), pack.on(lane).len());
            let system =
                Dense::from_fn(size, size, |i, j| f64::from(i == j) - gamma[(on[j], on[i])]);
            let expected = solve_general(system, Dense::identity(size, size)).unwrap();
            for j in 0..size {
                for (i, value) in found.column(lane, j).enumerate().take(size).skip(j) {
                    assert_close(value, expected[(i, j)]);
                }
            }
        }
    });
}

#[test]
fn rows_pass_between_a_table_and_the_lanes() {
    let matrix = gaussian(ELEMENTS, 9, 13);
    at_every_width(|pack| {
        let selected = select_rows(pack, &Table::of(pack.precision, matrix.as_ref()));
        selected.scatter(pack, 9, |_, m, c, value| {
            assert_close(value, matrix[(m, c)])
        });
        let ((x, xs), mut total) = (
            random_waves(pack, 5, 14),
            Table::of(pack.precision, matrix.as_ref()),
        );
        add_rows(pack, &x, &mut total, 4);
        let mut expected = matrix.clone();
        for term in &xs {
            let mut last_columns = expected.subcols_mut(4, 5);
            last_columns += term;
        }
        assert_close((total.dense() - expected).norm_max().into(), Complex::ZERO);
    });
}

#[test]
fn each_lane_reads_and_adds_to_its_own_columns() {
    const BLANK: usize = 9;
    let matrix = gaussian(ELEMENTS, BLANK, 17);
    let chosen = |lane: usize| (lane % 4..BLANK).step_by(1 + lane % 3).take(5);
    at_every_width(|pack| {
        let lanes = 0..pack.members.len();
        let columns = Columns::new(pack.precision, 5, BLANK, lanes.map(chosen));
        let mut table = Table::of(pack.precision, matrix.as_ref());
        let (selected, mut expected) = (select_entries(pack, &columns, &table), matrix.clone());
        selected.scatter(pack, 5, |lane, m, c, value| match chosen(lane).nth(c) {
            Some(column) => {
                assert_close(value, matrix[(m, column)]);
                expected[(m, column)] += value * lane as f64;
            }
            None => assert_eq!(value, Complex::ZERO),
        });
        let factors = (0..pack.members.len()).map(|lane| lane as f64);
        add_entries(pack, &columns, &selected.scaled(factors), &mut table);
        assert_close((table.dense() - expected).norm_max().into(), Complex::ZERO);
    });
}

#[test]
fn a_sparse_product_equals_the_dense_one() {
    const ROWS: usize = 2 * Strip::ROWS + 9;
    const COLUMNS: usize = 60;
    let all = gaussian(ROWS, COLUMNS, 15);
    let is_kept = |row: usize, column: usize| all[(row, column)].re > 0.3 && row % 5 != column / 20;
    let matrix = Dense::from_fn(ROWS, COLUMNS, |i, j| all[(i, j)] * f64::from(is_kept(i, j)));
    let strip = |first: usize| {
        let rows = move |column| {
            (first..ROWS.min(first + Strip::ROWS)).filter(move |&row| is_kept(row, column))
        };
        let mut strip = Strip::new((0..COLUMNS).map(|j| rows(j).map(|i| 1 << (i - first)).sum()));
        (0..COLUMNS).for_each(|j| rows(j).for_each(|i| strip.push(j, matrix[(i, j)])));
        strip
    };
    let strips: Vec<Strip> = (0..ROWS).step_by(Strip::ROWS).map(strip).collect();
    at_every_width(|pack| {
        // The packs only serve to vary the number of columns.
        let (first, width) = (3, 1 + 4 * pack.size);
        let mut total = Dense::zeros(width, 7);
        let mut add = |column: usize, row: usize, values: &[Complex]| {
            (total.col_as_slice_mut(column)[row..].iter_mut().zip(values))
                .for_each(|(sum, value)| *sum += value);
        };
        sparse_product(
            pack.precision,
            &strips,
            first..first + width,
            &strips,
            7,
            &mut add,
        );
        for (p, q) in (0..width).flat_map(|p| (0..7).map(move |q| (p, q))) {
            let product = sum(ROWS, |k| matrix[(k, first + p)].conj() * matrix[(k, q)]);
            assert_close(total[(p, q)], product);
        }
        let dense = gaussian(COLUMNS, 9, 16);
        let product = strip_times(&strips[1], &WideRows::of(&dense));
        for (i, j) in (0..Strip::ROWS).flat_map(|i| (0..9).map(move |j| (i, j))) {
            let row = Strip::ROWS + i;
            assert_close(
                product[(i, j)],
                sum(COLUMNS, |k| matrix[(row, k)] * dense[(k, j)]),
            );
        }
    });
}
