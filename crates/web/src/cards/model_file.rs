//! The cards of a model that comes from a file and not from a run.

use dmalab_daemon::proto::{Beam, User};
use dmalab_formats::Metadata;
use dmalab_numerics::model::{Accuracy, Control, Dataset, Model, Predictor};
use dmalab_numerics::{Error, Result};
use maud::{Html, html};

use super::field_map::Plane;
use super::{model, pattern, tile};
use crate::words::{self, decibels};

/// A model, and what to show of it. Feeds and users count from 0.
pub struct ModelFile {
    pub(super) model: Model,
    pub(super) metadata: Metadata,
    pub(super) plane: Option<Plane>,
    pub(super) is_beam_of_run: bool,
    /// Of `control` at `user`, where no data has it.
    pub(super) measured_gain: Option<f64>,
    /// The accuracy of the band that the model is taken from, if any.
    pub band: Vec<dmalab_numerics::band::Point>,
    /// Measurements to hold the model against.
    pub data: Option<Dataset>,
    /// The configuration whose pattern is shown. By default the best one for `user`.
    pub control: Option<Control>,
    /// The direction to steer to. By default the one that random configurations serve best.
    pub user: Option<usize>,
    /// The feed whose pattern is shown.
    pub feed: usize,
}

impl ModelFile {
    /// A model on its own.
    pub fn new(model: Model, metadata: Metadata) -> Self {
        Self {
            plane: Plane::of_positions(&metadata.positions_mm)
                .filter(|plane| Some(plane.users()) == model.users()),
            is_beam_of_run: false,
            measured_gain: None,
            model,
            metadata,
            band: Vec::new(),
            data: None,
            control: None,
            user: None,
            feed: 0,
        }
    }

    /// The patterns or field maps of a run's model, for its latest beam. Nothing unless it is a scan.
    pub(crate) fn scan_of_run(
        model: &Model,
        predictor: &Predictor,
        users: &[User],
        beam: Option<&Beam>,
    ) -> Html {
        // While the run goes on, its model has only the first users.
        let users = &users[..users.len().min(model.users().unwrap_or(0))];
        let metadata = Metadata {
            directions: crate::origin::directions(users),
            ..Metadata::default()
        };
        let mut file = Self {
            plane: Plane::of_users(users),
            ..Self::new(model.clone(), metadata)
        };
        if let Some((beam, goal)) = beam.and_then(|beam| Some((beam, beam.goal.as_ref()?))) {
            let index = |number: u32| number.saturating_sub(1) as usize;
            (file.user, file.feed) = (Some(index(goal.user)), index(goal.feed));
            (file.control, file.is_beam_of_run) = (beam.control.parse().ok(), true);
            file.measured_gain = beam.measured_gain;
        }
        match file.is_scan().then(|| pattern::cards(&file, predictor)) {
            Some(Ok(cards)) => cards,
            Some(Err(error)) => super::card("Pattern", &format!("It cannot be drawn: {error}"), ""),
            None => html! {},
        }
    }

    fn is_scan(&self) -> bool {
        !self.metadata.directions.is_empty() || self.plane.is_some()
    }

    /// Refuses a model that would keep the daemon's processor from a run for long.
    pub(crate) fn check_quick_to_draw(&self) -> Result<()> {
        const MOST_ELEMENTS: usize = 512;
        const MOST_CHANNELS: usize = 200_000;
        let feeds = self.model.feeds().unwrap_or(0);
        let channels = self.model.users().unwrap_or(0).max(feeds) * feeds;
        if self.model.elements() > MOST_ELEMENTS || channels > MOST_CHANNELS {
            return Err(Error::Invalid(format!(
                "the page draws at most {MOST_ELEMENTS} elements and {MOST_CHANNELS} channels: use `dmalab report`"
            )));
        }
        Ok(())
    }

    pub(crate) fn cards(&self) -> Result<Html> {
        let predictor = Predictor::new(&self.model)?;
        let accuracy = self.data.as_ref().map(|data| match data.users() {
            0 => Accuracy::of_reflections(&self.model, data),
            _ => Accuracy::of_channels(&self.model, data),
        });
        let accuracy = accuracy.transpose()?;
        let count =
            |count: Option<usize>| count.map_or(words::UNKNOWN.into(), |count| count.to_string());
        if !self.is_scan() && (self.control.is_some() || self.user.is_some()) {
            return Err(Error::Invalid(
                "the model's users have no directions, so there is no pattern to draw: \
                 import the data with its angles, and fit it again"
                    .into(),
            ));
        }
        let band = self.band.iter().map(|at| dmalab_daemon::proto::BandPoint {
            frequency_hz: at.frequency_hz,
            expected_zeta_db: at.zeta_db,
            held_out_zeta_db: None,
            ceiling_db: at.ceiling_db,
            zeta_to_next_db: at.zeta_to_next_db,
        });
        let band: Vec<_> = band.collect();
        Ok(html! {
            div.tiles {
                (tile("Elements", &count(Some(self.model.elements())), ""))
                (tile("Feeds", &count(self.model.feeds()), ""))
                (tile("Users", &count(self.model.users()), ""))
                @if let Some(hz) = self.metadata.frequency_hz { (tile("Frequency", &words::frequency(hz), "")) }
                @if let Some(accuracy) = accuracy {
                    (tile("Accuracy ζ", &decibels(Some(accuracy.zeta_db)), "on the data given"))
                    (tile("NMSE", &decibels(Some(accuracy.nmse_db)), "on the data given"))
                }
            }
            div.cards {
                (super::band::accuracy(&band, None))
                @if self.is_scan() { (pattern::cards(self, &predictor)?) }
                @if let Some(data) = &self.data { (model::agreement(&predictor, data.samples(), "the data given")) }
                (model::coupling(&self.model))
                (super::loads::card(&self.model))
                (model::elements(&self.model, &predictor, &[]))
            }
        })
    }
}
