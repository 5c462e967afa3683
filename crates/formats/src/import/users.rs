//! The columns of a table that say where a measurement was taken.

use std::collections::HashMap;
use std::path::Path;

use crate::error::{refuse, require};
use crate::limits::MOST_USERS;
use crate::table::{Row, Table, plain_name};
use crate::{Direction, Metadata, Result};

const POLARISATION_NAMES: &[&str] = &["polarisation", "polarization", "pol"];
const LENGTH_UNITS_MM: [(&str, f64); 3] = [("mm", 1.0), ("cm", 10.0), ("m", 1000.0)];

/// What each row of a table says of its place. A list is empty if its columns are absent.
pub(super) struct Places {
    pub directions: Vec<Direction>,
    pub positions_mm: Vec<[f64; 2]>,
}

/// Whether a row names columns of angles or of coordinates.
pub(super) fn is_header(row: &Row) -> bool {
    let names = [
        "theta",
        "thetadeg",
        "thetadegrees",
        "thetarad",
        "x",
        "xmm",
        "xcm",
        "xm",
    ];
    row.cells().len() > 1
        && !row.has_numbers()
        && row
            .cells()
            .any(|heading| names.contains(&&*plain_name(heading)))
}

impl Places {
    pub fn of(table: &Table) -> Result<Self> {
        let positions_mm = match (length_mm(table, "x")?, length_mm(table, "y")?) {
            (None, None) => Vec::new(),
            (x, y) => {
                let at = |axis: &Option<Vec<f64>>, row| axis.as_ref().map_or(0.0, |axis| axis[row]);
                (0..table.rows.len())
                    .map(|row| [at(&x, row), at(&y, row)])
                    .collect()
            }
        };
        Ok(Self {
            directions: directions(table)?,
            positions_mm,
        })
    }

    /// Equal for rows at the same place.
    fn identity(&self, row: usize) -> String {
        let direction = self.directions.get(row);
        let direction = direction.map(|d| (d.theta_deg + 0.0, d.phi_deg + 0.0, &d.polarisation));
        let position = self.positions_mm.get(row).map(|at| at.map(|mm| mm + 0.0));
        format!("{direction:?} {position:?}")
    }
}

fn length_mm(table: &Table, axis: &str) -> Result<Option<Vec<f64>>> {
    require!(
        table.column(&[axis])?.is_none(),
        "column `{axis}` has no unit: name it {axis}_mm, {axis}_cm or {axis}_m"
    );
    for (unit, unit_mm) in LENGTH_UNITS_MM {
        let is_filled = |&column: &usize| table.rows.iter().any(|row| !row.cell(column).is_empty());
        if let Some(column) = table.column(&[&format!("{axis}{unit}")])?.filter(is_filled) {
            return Ok(Some(
                table
                    .numbers(column)?
                    .into_iter()
                    .map(|x| x * unit_mm)
                    .collect(),
            ));
        }
    }
    Ok(None)
}

/// The angles in degrees, and whether the heading gives their unit.
fn angles_deg(table: &Table, name: &str) -> Result<Option<(Vec<f64>, bool)>> {
    let column = |unit: &str| table.column(&[&format!("{name}{unit}")]);
    if let Some(column) = column("rad")? {
        return Ok(Some((
            table
                .numbers(column)?
                .into_iter()
                .map(f64::to_degrees)
                .collect(),
            true,
        )));
    }
    let stated = column("deg")?.or(column("degrees")?);
    let column = stated.or(column("")?);
    column
        .map(|column| Ok((table.numbers(column)?, stated.is_some())))
        .transpose()
}

/// Whether angles that should be degrees all lie within one turn in radians.
pub(super) fn look_like_radians<'a>(angles: impl Iterator<Item = &'a f64>) -> bool {
    let largest = angles.fold(0.0, |largest: f64, angle| largest.max(angle.abs()));
    largest > 0.0 && largest < 6.3
}

fn directions(table: &Table) -> Result<Vec<Direction>> {
    let polarisations = table
        .column(POLARISATION_NAMES)?
        .map(|column| table.names(column))
        .transpose()?;
    let (thetas, phis) = match (angles_deg(table, "theta")?, angles_deg(table, "phi")?) {
        (Some((thetas, theta_stated)), Some((phis, phi_stated))) => {
            require!(
                theta_stated && phi_stated || !look_like_radians(thetas.iter().chain(&phis)),
                "the angles may be in radians: name the columns theta_rad and phi_rad, or theta_deg and phi_deg"
            );
            (thetas, phis)
        }
        (None, None) if polarisations.is_none() => return Ok(Vec::new()),
        (None, None) if table.column(&["user"])?.is_some() => return Ok(Vec::new()),
        _ => refuse!(
            "a direction needs both columns theta_deg and phi_deg: add them, or number the users in a column `user`"
        ),
    };
    let mut polarisations = polarisations.unwrap_or_default().into_iter();
    let directions = thetas
        .into_iter()
        .zip(phis)
        .map(|(theta_deg, phi_deg)| Direction {
            theta_deg,
            phi_deg,
            polarisation: polarisations.next().unwrap_or_default().to_lowercase(),
        });
    Ok(directions.collect())
}

fn numbers_from_1(table: &Table, name: &str) -> Result<Option<Vec<usize>>> {
    let index = |cell: &str| match cell.replace(',', ".").parse::<f64>() {
        Ok(number) if number.fract() == 0.0 && (1.0..=MOST_USERS as f64).contains(&number) => {
            Ok(number as usize - 1)
        }
        _ => refuse!(
            "{} is not a {name}'s number: count them from 1",
            crate::error::quoted(cell)
        ),
    };
    table
        .column(&[name])?
        .map(|column| table.convert(column, index))
        .transpose()
}

/// The first user of each row's file, which has one user for each of `probes`. Fills in where they are.
///
/// Without a column `user` or `position`, places are numbered as they first appear.
pub(super) fn assign(
    table: &Table,
    probes: &[String],
    metadata: &mut Metadata,
) -> Result<Vec<usize>> {
    let places = Places::of(table)?;
    let first_users = match numbers_from_1(table, "user")? {
        Some(users) => users,
        None => {
            let mut seen = HashMap::new();
            let by_appearance = (0..table.rows.len()).map(|row| {
                let next = seen.len();
                *seen.entry(places.identity(row)).or_insert(next)
            });
            let positions =
                numbers_from_1(table, "position")?.unwrap_or_else(|| by_appearance.collect());
            positions
                .into_iter()
                .map(|position| position * probes.len())
                .collect()
        }
    };
    let users = first_users
        .iter()
        .map(|first| first + probes.len())
        .fold(0, usize::max);
    require!(
        users <= MOST_USERS,
        "there are {users} users, beyond the limit of {MOST_USERS}"
    );
    let mut first_rows = vec![None; users];
    for (row, &first) in first_users.iter().enumerate().rev() {
        for (probe, name) in probes.iter().enumerate() {
            first_rows[first + probe] = Some((row, name));
        }
    }
    // With a user that has no file, the lists would have a gap.
    let Some(first_rows) = first_rows.into_iter().collect::<Option<Vec<_>>>() else {
        return Ok(first_users);
    };
    if !places.positions_mm.is_empty() && metadata.positions_mm.len() != users {
        metadata.positions_mm = first_rows
            .iter()
            .map(|&(row, _)| places.positions_mm[row])
            .collect();
    }
    if !places.directions.is_empty() {
        let directions = first_rows.iter().map(|&(row, name)| {
            let mut direction = places.directions[row].clone();
            if direction.polarisation.is_empty() || probes.len() > 1 {
                direction.polarisation = name.clone();
            }
            direction
        });
        metadata.directions = directions.collect();
    }
    Ok(first_users)
}

/// Fills in the users from a table with one row for each.
pub(super) fn describe(path: &Path, users: usize, metadata: &mut Metadata) -> Result<()> {
    let text = crate::text::read_limited(path, crate::limits::MOST_TEXT_BYTES)?;
    let table = Table::parse(&text, is_header)?;
    require!(
        table.header.is_some(),
        "there is no header: name the columns theta_deg, phi_deg and polarisation, or x_mm and y_mm"
    );
    require!(
        table.rows.len() == users,
        "the table has {} rows, but the data has {users} users: give one row for each, in order",
        table.rows.len()
    );
    let numbers = numbers_from_1(&table, "user")?.unwrap_or_default();
    if let Some((row, _)) = numbers.iter().enumerate().find(|&(row, &user)| row != user) {
        refuse!(
            "line {}: user {} is expected here: sort the rows by user",
            table.rows[row].line,
            row + 1
        );
    }
    let places = Places::of(&table)?;
    metadata.directions = places.directions;
    metadata.positions_mm = places.positions_mm;
    Ok(())
}
