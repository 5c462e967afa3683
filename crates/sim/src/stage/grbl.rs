//! GRBL 1.1h, built for two axes and with its origin at the home switches.

use std::io::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dmalab_instrument::Instrument;

use super::{FASTEST_MM_S, Slide, TRAVEL_MM};
use crate::serial::{Device, LineBuffer};
use crate::world::{Shared, World};

const BANNER: &str = "\r\nGrbl 1.1h ['$' for help]";
/// A queued move starts a little after its `ok`, and until then the state is still Idle.
const PLANNER_DELAY: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Booting,
    Ready,
    Homing,
    Held,
    /// Until `$H` or `$X`.
    Locked,
    /// After a limit alarm, until a reset.
    Halted,
}

struct Move {
    target_mm: [f64; 2],
    speed_mm_s: f64,
    starts_at: Instant,
}

pub(super) struct Grbl {
    shared: Arc<Shared>,
    line: LineBuffer,
    mode: Mode,
    feed_mm_min: Option<f64>,
    queued: Option<Move>,
    dwelling: bool,
}

fn say(output: &mut Vec<u8>, line: impl std::fmt::Display) {
    let _ = write!(output, "{line}\r\n");
}

impl Grbl {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            line: LineBuffer::default(),
            mode: Mode::Booting,
            feed_mm_min: None,
            queued: None,
            dwelling: false,
        }
    }

    fn reset(&mut self, world: &mut World, output: &mut Vec<u8>) {
        let mut locked = !matches!(self.mode, Mode::Ready | Mode::Held);
        if world.carriage.is_moving() {
            say(
                output,
                if self.mode == Mode::Homing {
                    "ALARM:6"
                } else {
                    "ALARM:3"
                },
            );
            locked = true;
        }
        say(output, BANNER);
        if locked {
            world
                .carriage
                .slides
                .iter_mut()
                .for_each(Slide::forget_reference);
            say(output, "[MSG:'$H'|'$X' to unlock]");
        }
        *self = Self {
            mode: if locked { Mode::Locked } else { Mode::Ready },
            ..Self::new(&self.shared)
        };
    }

    fn report(&self, world: &World, output: &mut Vec<u8>) {
        let state = match self.mode {
            Mode::Booting | Mode::Homing => return,
            Mode::Locked | Mode::Halted => "Alarm",
            Mode::Held => "Hold:0",
            Mode::Ready if world.carriage.is_moving() => "Run",
            Mode::Ready => "Idle",
        };
        let [x, y] = world.carriage.slides.map(|slide| slide.counted_mm());
        say(
            output,
            format_args!("<{state}|MPos:{x:.3},{y:.3},0.000|FS:0,0>"),
        );
    }

    /// Gives GRBL's error number on failure.
    fn execute(&mut self, world: &mut World, line: &str, output: &mut Vec<u8>) -> Result<(), u8> {
        match line {
            "" => {}
            "$$" => {
                let rate = 60.0 * FASTEST_MM_S;
                let settings = [(10, 1.0), (13, 0.0), (20, 1.0), (21, 1.0), (22, 1.0)];
                for (number, value) in settings.into_iter().chain([
                    (110, rate),
                    (111, rate),
                    (130, TRAVEL_MM),
                    (131, TRAVEL_MM),
                ]) {
                    say(output, format_args!("${number}={value}"));
                }
            }
            "$H" => {
                (0..2).for_each(|axis| world.carriage.home(axis));
                (self.mode, self.dwelling) = (Mode::Homing, true);
            }
            "$X" => self.mode = Mode::Ready,
            _ if line.starts_with('$') => return Err(3),
            _ if self.mode == Mode::Locked => return Err(9),
            _ => self.g_code(world, line, output)?,
        }
        Ok(())
    }

    fn g_code(&mut self, world: &World, mut line: &str, output: &mut Vec<u8>) -> Result<(), u8> {
        let mut target_mm = world
            .carriage
            .slides
            .map(|slide| slide.to_mm - slide.origin_mm);
        let mut moves = false;
        while let Some(letter) = line.chars().next() {
            let rest = &line[letter.len_utf8()..];
            let (number, tail) =
                rest.split_at(rest.find(char::is_alphabetic).unwrap_or(rest.len()));
            let value: f64 = number.parse().map_err(|_| 2)?;
            match (letter, value) {
                ('G', 1.0 | 21.0 | 53.0 | 90.0 | 94.0) | ('P', _) => {}
                ('G', 4.0) => self.dwelling = true,
                ('F', _) => self.feed_mm_min = Some(value).filter(|&feed| feed > 0.0),
                ('X' | 'Y', _) => (target_mm[usize::from(letter == 'Y')], moves) = (value, true),
                _ => return Err(20),
            }
            line = tail;
        }
        if moves && target_mm.iter().any(|mm| !(0.0..=TRAVEL_MM).contains(mm)) {
            self.halt(2, output);
        } else if moves {
            let speed_mm_s = (self.feed_mm_min.ok_or(22)? / 60.0).min(FASTEST_MM_S);
            self.queued = Some(Move {
                target_mm,
                speed_mm_s,
                starts_at: Instant::now() + PLANNER_DELAY,
            });
        }
        Ok(())
    }

    fn halt(&mut self, alarm: u8, output: &mut Vec<u8>) {
        say(
            output,
            format_args!("ALARM:{alarm}\r\n[MSG:Reset to continue]"),
        );
        (self.mode, self.dwelling, self.queued) = (Mode::Halted, false, None);
    }
}

impl Device for Grbl {
    const INSTRUMENT: Instrument = Instrument::Stage;
    const BAUD: u32 = 115_200;

    fn opened(&mut self) {
        self.mode = Mode::Booting;
    }

    fn tick(&mut self, output: &mut Vec<u8>) {
        let shared = Arc::clone(&self.shared);
        let mut world = shared.world();
        if self.mode == Mode::Booting {
            world
                .carriage
                .slides
                .iter_mut()
                .for_each(Slide::forget_reference);
            self.reset(&mut world, output);
        }
        if let Some(next) = self
            .queued
            .take_if(|next| self.dwelling || next.starts_at <= Instant::now())
        {
            let steps_mm = [0, 1].map(|axis| {
                (next.target_mm[axis] - world.carriage.slides[axis].counted_mm()).abs()
            });
            for (axis, step_mm) in steps_mm.into_iter().enumerate() {
                world.drive(
                    axis,
                    next.target_mm[axis],
                    next.speed_mm_s * step_mm / steps_mm[0].hypot(steps_mm[1]),
                );
            }
        }
        // GRBL has no encoders, so it learns of a mishap only through a limit switch.
        if world
            .carriage
            .slides
            .iter_mut()
            .filter_map(|slide| slide.mishap.take())
            .count()
            > 0
        {
            world.carriage.slides.iter_mut().for_each(Slide::stop);
            self.halt(1, output);
        }
        if self.dwelling && self.mode != Mode::Held && !world.carriage.is_moving() {
            (self.mode, self.dwelling) = (Mode::Ready, false);
            say(output, "ok");
        }
    }

    fn receive(&mut self, input: &mut [u8], output: &mut Vec<u8>) {
        let shared = Arc::clone(&self.shared);
        let mut world = shared.world();
        for &mut byte in input {
            match byte {
                0x18 => self.reset(&mut world, output),
                b'?' => self.report(&world, output),
                b'!' if self.mode == Mode::Ready => {
                    world
                        .carriage
                        .slides
                        .iter_mut()
                        .for_each(|slide| slide.rest_at(slide.true_mm()));
                    (self.mode, self.queued) = (Mode::Held, None);
                }
                b'!' | b' ' => {}
                _ if !matches!(self.mode, Mode::Ready | Mode::Locked) || self.dwelling => {}
                _ => match self
                    .line
                    .push(byte.to_ascii_uppercase())
                    .map(|line| self.execute(&mut world, &line, output))
                {
                    Some(Ok(())) if !self.dwelling && self.mode != Mode::Halted => {
                        say(output, "ok")
                    }
                    Some(Err(number)) => say(output, format_args!("error:{number}")),
                    _ => {}
                },
            }
        }
    }
}
