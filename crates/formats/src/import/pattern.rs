//! Field tables, as spherical scanners export them: one file for each configuration, with a row
//! for each direction and two columns for each polarisation.

use std::path::PathBuf;

use dmalab_numerics::model::{Complex, Control, Dataset, Matrix, Sample};

use super::users::{self, Places};
use crate::error::{Locate, refuse, require};
use crate::table::{Table, plain_name};
use crate::{Direction, Metadata, Result, read_text};

pub(super) fn read_all(
    files: &[PathBuf],
    controls: &[Control],
    metadata: &mut Metadata,
) -> Result<Dataset> {
    let mut data = Dataset::new(controls[0].elements(), 1);
    for (index, (file, control)) in files.iter().zip(controls).enumerate() {
        let (directions, field) = parse(&read_text(file)?).in_file(file)?;
        if index == 0 {
            check_distinct(&directions).in_file(file)?;
            metadata.directions = directions;
        } else {
            require!(
                directions == metadata.directions,
                "{} has other directions or polarisations than {}, or another order: export all files alike",
                file.display(),
                files[0].display()
            );
        }
        let h = Matrix::from_row_major(field.len(), 1, field)?;
        data.push(Sample::new(control.clone(), 0, Some(h), None))
            .in_file(file)?;
    }
    Ok(data)
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Real,
    Imaginary,
    Decibels,
    PhaseDeg,
}

/// The polarisation and the part that a heading like `Etheta_re` or `Phase(E_phi) [deg]` names.
fn component(heading: &str) -> Option<(String, Part)> {
    let mut words: Vec<String> = heading
        .split(|c: char| !c.is_alphanumeric())
        .map(plain_name)
        .collect();
    let has = |names: &[&str]| words.iter().any(|word| names.contains(&word.as_str()));
    let part = match () {
        () if has(&["re", "real"]) => Part::Real,
        () if has(&["im", "imag", "imaginary"]) => Part::Imaginary,
        () if has(&["db"]) => Part::Decibels,
        () if has(&["phase"]) && !has(&["rad"]) => Part::PhaseDeg,
        () => return None,
    };
    let fillers = [
        "re",
        "real",
        "im",
        "imag",
        "imaginary",
        "db",
        "phase",
        "deg",
        "part",
        "amp",
        "mag",
        "e",
    ];
    words.retain(|word| !fillers.contains(&word.as_str()));
    let name = match words.concat().as_str() {
        "etheta" => "theta".to_owned(),
        "ephi" => "phi".to_owned(),
        other => other.to_owned(),
    };
    Some((name, part))
}

/// One user for each row and polarisation, with the polarisations of a row side by side.
fn parse(text: &str) -> Result<(Vec<Direction>, Vec<Complex>)> {
    const EXPECTED: &str = "a field table needs the columns theta_deg and phi_deg, and for each polarisation \
        two like Etheta_re and Etheta_im, or Etheta_db and Etheta_phase";
    let table = Table::parse(text, users::is_header)?;
    let places = Places::of(&table)?;
    let Some(header) = table
        .header
        .as_ref()
        .filter(|_| !places.directions.is_empty())
    else {
        refuse!("there are no directions: {EXPECTED}");
    };
    let components: Vec<_> = header.cells().map(component).collect();
    let column_of = |name: &str, part| {
        components
            .iter()
            .position(|own| *own == Some((name.to_owned(), part)))
    };
    let mut fields: Vec<(&str, Vec<Complex>)> = Vec::new();
    for (name, _) in components.iter().flatten() {
        if fields.iter().any(|(known, _)| known == name) {
            continue;
        }
        let columns = [Part::Real, Part::Imaginary, Part::Decibels, Part::PhaseDeg]
            .map(|part| column_of(name, part));
        let (first, second, join): (_, _, fn(f64, f64) -> Complex) = match columns {
            [Some(re), Some(im), ..] => (re, im, Complex::new),
            [.., Some(db), Some(phase)] => (db, phase, |db, deg| {
                Complex::from_polar(10f64.powf(db / 20.0), deg.to_radians())
            }),
            // A gain without a phase is no field.
            [None, None, _, None] => continue,
            _ => refuse!(
                "line {}: polarisation {name:?} has only one of its columns: {EXPECTED}",
                header.line
            ),
        };
        let pairs = table
            .numbers(first)?
            .into_iter()
            .zip(table.numbers(second)?);
        fields.push((
            name,
            pairs.map(|(first, second)| join(first, second)).collect(),
        ));
    }
    require!(
        !fields.is_empty(),
        "line {}: there are no field values: {EXPECTED}",
        header.line
    );
    let mut users = (Vec::new(), Vec::new());
    for (row, direction) in places.directions.iter().enumerate() {
        for (name, values) in &fields {
            let polarisation = if name.is_empty() {
                &direction.polarisation
            } else {
                *name
            };
            users.0.push(Direction {
                polarisation: polarisation.to_owned(),
                ..*direction
            });
            users.1.push(values[row]);
        }
    }
    Ok(users)
}

fn check_distinct(directions: &[Direction]) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for Direction {
        theta_deg,
        phi_deg,
        polarisation,
    } in directions
    {
        require!(
            seen.insert((theta_deg.to_bits(), phi_deg.to_bits(), polarisation)),
            "theta {theta_deg}°, phi {phi_deg}° comes twice: export one frequency in each file"
        );
    }
    Ok(())
}
