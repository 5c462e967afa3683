//! The SCPI server of LibreVNA-GUI. It has a syntax of its own, a line for each reply, and no
//! error queue.

use super::commands::{Outcome, text};
use super::scpi::{ILLEGAL_VALUE, MISSING_PARAMETER, Refusal, UNDEFINED_HEADER};
use super::{Analyser, Axis, Trace, frequency_range};

const IDENTITY: &str = "LibreVNA,LibreVNA-GUI,dmalab emulator,1.6.4";
const COMMAND_ERROR: u8 = 32;

/// The capitals are the short form.
const KEYWORDS: &str = "ACQuisition ACTIVE ADCOVERload AVG CALibration CONNect DATA DEVice FINished \
    FREQuency IFBW LIST LOAD LVL MODE NEW PARAMeter POINTS RESUME RUN SINGLE START STAtus STIMulus STOP \
    SWEEP SWEEPTYPE TRACe TYPE UNLEVel VNA *CLS *ESR *IDN *OPC *RST *WAI";

impl Analyser {
    pub(super) fn libre_vna(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let (mut replies, mut branch) = (Vec::new(), String::new());
        let message = String::from_utf8_lossy(message);
        for command in message.trim().split(';').filter(|it| !it.is_empty()) {
            let mut words = command.split_whitespace();
            let header = words.next().unwrap_or_default();
            let arguments: Vec<&str> = words.map(|word| word.trim_matches('"')).collect();
            if header.starts_with([':', '*']) {
                branch.clear();
            }
            let outcome = short_header(header.trim_start_matches(':')).and_then(|header| {
                let header = std::mem::take(&mut branch) + &header;
                branch = header[..header.rfind(':').map_or(0, |end| end + 1)].to_owned();
                self.libre_command(&header, &arguments)
            });
            match outcome {
                Ok(Some(reply)) => replies.extend(reply.into_iter().chain(*b"\n")),
                Ok(None) => {}
                Err(refusal) => self.queue(refusal),
            }
        }
        (!replies.is_empty()).then_some(replies)
    }

    fn libre_command(&mut self, header: &str, arguments: &[&str]) -> Outcome {
        let word = |at: usize| arguments.get(at).copied().ok_or(MISSING_PARAMETER);
        let number = || word(0)?.parse::<f64>().map_err(|_| ILLEGAL_VALUE);
        let only = |at, allowed| (word(at)? == allowed).then_some(()).ok_or(ILLEGAL_VALUE);
        let ((least_hz, most_hz), axis) = (frequency_range(&self.shared), self.axis);
        let hz = || number().map(|hz| hz.trunc().clamp(least_hz, most_hz));
        match header {
            "*IDN?" => return text(self.shared.options.quirks.identity.unwrap_or(IDENTITY)),
            "*RST" => *self = Self::preset(&self.shared),
            "*CLS" => self.errors.clear(),
            "*WAI" => {}
            "*OPC?" => return text(1),
            "*ESR?" => return text(COMMAND_ERROR * u8::from(self.errors.drain(..).count() > 0)),
            "DEV:CONN?" => return text("dmalab-emulator"),
            "DEV:MODE" => only(0, "VNA")?,
            "DEV:MODE?" => return text("VNA"),
            "DEV:STA:ADCOVER?" | "DEV:STA:UNLEV?" => return truth(false),
            "VNA:SWEEP" => only(0, "FREQUENCY")?,
            "VNA:SWEEP?" => return text("FREQUENCY"),
            "VNA:SWEEPTYPE" => only(0, "LIN")?,
            "VNA:SWEEPTYPE?" => return text("LIN"),
            // Settings out of range are clipped without a word.
            "VNA:FREQ:START" => self.set_ends(Some(hz()?), None)?,
            "VNA:FREQ:STOP" => self.set_ends(None, Some(hz()?))?,
            "VNA:FREQ:START?" => return text(axis.start_hz),
            "VNA:FREQ:STOP?" => return text(axis.stop_hz),
            "VNA:ACQ:POINTS" => self.set_axis(Axis {
                points: number()?.clamp(2.0, 4501.0).max(2.0) as usize,
                ..axis
            }),
            "VNA:ACQ:POINTS?" => return text(axis.points),
            "VNA:ACQ:IFBW" => self.if_bandwidth_hz = number()?.trunc().clamp(6.0, 50e3).max(6.0),
            "VNA:ACQ:IFBW?" => return text(self.if_bandwidth_hz),
            "VNA:ACQ:AVG" => self.average_count = number()?.max(1.0) as u32,
            "VNA:ACQ:AVG?" => return text(self.average_count),
            "VNA:STIM:LVL" => self.power_dbm = number()?.clamp(-40.0, 0.0),
            "VNA:STIM:LVL?" => return text(self.power_dbm),
            "VNA:ACQ:RUN" => self.continuous = true,
            "VNA:ACQ:RUN?" => return truth(self.continuous || self.sweep_pending),
            "VNA:ACQ:STOP" => (self.continuous, self.sweep_pending) = (false, false),
            "VNA:ACQ:SINGLE" => {
                only(0, "TRUE")?;
                self.continuous = false;
                // It runs on for a moment after a sweep, and takes no trigger until it has stopped.
                if !std::mem::replace(&mut self.sweep_pending, true) {
                    self.trigger(1);
                }
            }
            "VNA:ACQ:FIN?" => return truth(!self.held.is_empty()),
            "VNA:CAL:LOAD?" => return truth(self.load_calibration(word(0)?).is_ok()),
            "VNA:CAL:ACTIVE?" => {
                let ports = (0..self.ports()).filter(|&port| self.is_calibrated(port, port));
                let ports: String = ports.map(|port| (port + 1).to_string()).collect();
                return match self.is_calibrated(0, 1) {
                    _ if ports.is_empty() => text("None"),
                    true => text(format_args!("SOLT_{ports}")),
                    false => text(format_args!("OSL_{ports}")),
                };
            }
            "VNA:TRAC:LIST?" => {
                let names: Vec<&str> = self.traces.iter().map(|trace| &*trace.name).collect();
                return text(names.join(","));
            }
            "VNA:TRAC:NEW" => drop(self.define(None, &word(0)?.to_uppercase(), "S11")?),
            "VNA:TRAC:RESUME" => drop(self.trace_named(word(0)?)?),
            "VNA:TRAC:TYPE" => self.trace_named(word(0)?).and(only(1, "OVERWRITE"))?,
            "VNA:TRAC:PARAM" => {
                let at = self.trace_named(word(0)?)?;
                (self.traces[at].receiver, self.traces[at].source) =
                    self.two_digit_parameter(word(1)?)?;
            }
            "VNA:TRAC:PARAM?" => {
                let trace = &self.traces[self.trace_named(word(0)?)?];
                return text(format_args!("S{}{}", trace.receiver + 1, trace.source + 1));
            }
            "VNA:TRAC:DATA?" => {
                self.run_freely();
                return self.triples(&self.traces[self.trace_named(word(0)?)?]);
            }
            _ => return Err(UNDEFINED_HEADER),
        }
        Ok(None)
    }

    /// With six digits, as Qt prints them.
    fn triples(&self, trace: &Trace) -> Outcome {
        if self.held.is_empty() {
            return text("EMPTY");
        }
        let values = self.parameter(trace.receiver, trace.source);
        let triples = (self.frequencies_hz().into_iter().zip(values))
            .map(|(hz, value)| format!("[{hz:.0},{:.5e},{:.5e}]", value.re, value.im));
        text(triples.collect::<Vec<_>>().join(","))
    }
}

fn truth(holds: bool) -> Outcome {
    text(if holds { "TRUE" } else { "FALSE" })
}

fn short_header(header: &str) -> Result<String, Refusal> {
    let short = |word: &str| {
        let mut forms = (KEYWORDS.split_whitespace())
            .map(|long| (long, long.trim_end_matches(char::is_lowercase)));
        let found = forms.find(|(long, short)| {
            word.eq_ignore_ascii_case(long) || word.eq_ignore_ascii_case(short)
        });
        found.map(|(_, short)| short).ok_or(UNDEFINED_HEADER)
    };
    let words = header.trim_end_matches('?').split(':').map(short);
    let mark = if header.ends_with('?') { "?" } else { "" };
    Ok(words.collect::<Result<Vec<_>, _>>()?.join(":") + mark)
}
