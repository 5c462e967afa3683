//! The sweeps.

use rusqlite::{Row, params};

use super::{Store, Tables, blob, signed};
use crate::Result;
use crate::error::damaged;
use crate::proto::{Matrix, Position, Role, Sweep};

/// A page is read under the readers' lock and sent as one message, so it is kept small.
const PAGE_BYTES: usize = 256 << 10;
/// What a matrix costs in a message beyond its values.
const MATRIX_OVERHEAD_BYTES: usize = 12;
const COMPLEX_BYTES: usize = 16;

/// A choice among a run's sweeps, which is read page by page.
#[derive(Clone, Debug)]
pub struct SweepQuery {
    pub run_id: u64,
    /// Empty: all.
    pub roles: Vec<Role>,
    /// From 0.
    pub user: Option<usize>,
    /// Advances with each page.
    pub after_number: u64,
    /// Shrinks with each page.
    pub limit: u64,
    pub include_excluded: bool,
    /// Only this frequency, from 0.
    pub point: Option<usize>,
}

impl SweepQuery {
    /// The good sweeps of these roles, at one frequency.
    pub fn new(run_id: u64, roles: &[Role], point: usize) -> Self {
        Self {
            run_id,
            roles: roles.into(),
            user: None,
            after_number: 0,
            limit: u64::MAX,
            include_excluded: false,
            point: Some(point),
        }
    }
}

impl Store {
    /// Visits the sweeps in order, with one page in memory and no lock held meanwhile. Blocks.
    pub fn for_each_sweep(
        &self,
        mut query: SweepQuery,
        mut visit: impl FnMut(Sweep) -> Result<()>,
    ) -> Result<()> {
        loop {
            let page = self.read_now(|tables| tables.next_page(&mut query))?;
            if page.is_empty() {
                return Ok(());
            }
            page.into_iter().try_for_each(&mut visit)?;
        }
    }
}

impl Tables<'_> {
    pub fn add_sweep(self, run_id: u64, sweep: &Sweep) -> Result<()> {
        let points = sweep.h.iter().zip(&sweep.r);
        let values = points.flat_map(|(h, r)| h.values.iter().chain(&r.values));
        let bytes: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
        let values = params![
            signed(run_id),
            signed(sweep.number),
            (sweep.step > 0).then_some(signed(sweep.step)),
            sweep.session,
            sweep.role,
            sweep.user,
            sweep.excluded,
            sweep.time_unix_s,
            sweep.position.map(|at| at.x_mm),
            sweep.position.map(|at| at.y_mm),
            sweep.control,
            sweep.h.first().map_or(0, |h| h.columns),
            bytes,
        ];
        let sql = "INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        self.execute(sql, values).map(drop)
    }

    /// Marks the sweeps after this one as doubtful.
    pub fn exclude_after(self, run_id: u64, number: u64) -> Result<()> {
        let sql = "UPDATE sweeps SET excluded = 1 WHERE run_id = ? AND number > ? AND NOT excluded";
        self.execute(sql, [signed(run_id), signed(number)])
            .map(drop)
    }

    /// The number of the good sweep that measured this step of the plan, from 1.
    pub fn sweep_of_step(self, run_id: u64, step: u64) -> Result<Option<u64>> {
        let sql = "SELECT number FROM sweeps
                   WHERE run_id = ? AND step = ? AND step IS NOT NULL AND NOT excluded";
        self.number(sql, [signed(run_id), signed(step)])
    }

    /// The query's next sweeps. Empty at its end.
    pub fn next_page(self, query: &mut SweepQuery) -> Result<Vec<Sweep>> {
        let mut statement = self.0.prepare_cached(
            "SELECT number, step, session, role, user, excluded, time_unix_s, x_mm, y_mm, control,
                    feeds, s
             FROM sweeps
             WHERE run_id = ?1 AND number > ?2 AND (?3 = 0 OR (?3 >> role) & 1)
                   AND (?4 OR NOT excluded) AND (?5 IS NULL OR user = ?5)
             ORDER BY number LIMIT ?6",
        )?;
        let role_bits = (query.roles.iter()).fold(0, |bits, &role| bits | 1 << role as i32);
        let mut rows = statement.query(params![
            signed(query.run_id),
            signed(query.after_number),
            role_bits,
            query.include_excluded,
            query.user.map(|user| user as u32 + 1),
            signed(query.limit),
        ])?;
        let (mut page, mut bytes) = (Vec::new(), 0);
        while let Some(row) = rows.next()? {
            let sweep = decode(row, query.point)?;
            let matrices = sweep.h.iter().chain(&sweep.r);
            let sizes = matrices.map(|matrix| 8 * matrix.values.len() + MATRIX_OVERHEAD_BYTES);
            bytes += sweep.control.len() + sizes.sum::<usize>();
            (query.after_number, query.limit) = (sweep.number, query.limit - 1);
            page.push(sweep);
            if bytes >= PAGE_BYTES {
                break;
            }
        }
        Ok(page)
    }
}

fn decode(row: &Row, only_point: Option<usize>) -> Result<Sweep> {
    let (number, feeds) = (row.get::<_, i64>(0)? as u64, row.get::<_, u16>(10)?);
    let row_bytes = usize::from(feeds) * COMPLEX_BYTES;
    let (bytes, point_bytes) = (blob(row, 11)?, row_bytes * (usize::from(feeds) + 1));
    let least_bytes = point_bytes * (only_point.unwrap_or(0) + 1);
    if feeds == 0 || bytes.len() % point_bytes != 0 || bytes.len() < least_bytes {
        return Err(damaged(format!("sweep {number} has the wrong size")));
    }
    let matrix = |bytes: &[u8]| Matrix {
        rows: (bytes.len() / row_bytes) as u32,
        columns: feeds.into(),
        values: (bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes)).collect(),
    };
    let wanted = only_point.map_or(bytes, |point| &bytes[point * point_bytes..least_bytes]);
    let (h, r) = wanted
        .chunks(point_bytes)
        .map(|point| (matrix(&point[..row_bytes]), matrix(&point[row_bytes..])))
        .unzip();
    let position = Option::zip(row.get(7)?, row.get(8)?);
    Ok(Sweep {
        number,
        step: row.get::<_, Option<i64>>(1)?.unwrap_or(0) as u64,
        session: row.get(2)?,
        role: row.get(3)?,
        user: row.get(4)?,
        excluded: row.get(5)?,
        time_unix_s: row.get(6)?,
        position: position.map(|(x_mm, y_mm)| Position { x_mm, y_mm }),
        control: row.get(9)?,
        h,
        r,
    })
}
