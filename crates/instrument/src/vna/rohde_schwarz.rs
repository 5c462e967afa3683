//! Rohde & Schwarz ZNB, ZNBT and ZNA.

use async_trait::async_trait;

use super::Correction;
use super::dialect::{Dialect, Readout, Watched, port_list, watched};
use super::layout::Layout;
use super::session::Session;
use crate::Result;

const WATCHED: &[Watched] = &[
    watched("continuous sweeping", "INIT1:CONT?", &["0", "OFF"]),
    watched("the sweep count", "SENS1:SWE:COUN?", &[]),
    watched("the port group", "CALC1:PAR:DEF:SGR?", &[]),
];

pub(super) struct RohdeSchwarz;

#[async_trait]
impl Dialect for RohdeSchwarz {
    fn port_count_query(&self) -> &'static str {
        "INST:PORT:COUN?"
    }

    fn if_bandwidth_header(&self) -> &'static str {
        "SENS1:BAND"
    }

    fn preparation(&self, averages: u32) -> Vec<String> {
        vec![
            "INIT1:CONT OFF".into(),
            "FORM REAL,64;:FORM:BORD SWAP".into(),
            format!("SENS1:SWE:COUN {averages}"),
        ]
    }

    fn load_calibration(&self, name: &str) -> String {
        format!("MMEM:LOAD:CORR 1,'{name}'")
    }

    fn watched(&self) -> &'static [Watched] {
        WATCHED
    }

    async fn define_matrix(&self, session: &mut Session, ports: &[u16]) -> Result<Readout> {
        session
            .command(&format!("CALC1:PAR:DEF:SGR {}", port_list(ports)))
            .await?;
        Ok(Readout {
            matrix_query: "CALC1:DATA:SGR? SDAT".into(),
            axis_query: "CALC1:DATA:STIM?".into(),
            layout: Layout::Group,
        })
    }

    async fn single_trace(
        &self,
        session: &mut Session,
        receiver: u16,
        source: u16,
    ) -> Result<String> {
        let digits = if receiver.max(source) > 9 { 2 } else { 1 };
        let parameter = format!("S{receiver:0digits$}{source:0digits$}");
        // Defining a trace again replaces it, and makes it the active one.
        session
            .command(&format!("CALC1:PAR:SDEF 'dmalab_check','{parameter}'"))
            .await?;
        Ok("CALC1:DATA? SDAT".into())
    }

    async fn correction(&self, session: &mut Session) -> Result<Correction> {
        let label: String = session.fact("SENS1:CORR:SST?").await?;
        let label = label.trim_matches(['\'', '"']).to_ascii_uppercase();
        Ok(if label.is_empty() || label.contains("OFF") {
            Correction::Off
        } else if label.contains("CAI") || label.contains("INT") {
            Correction::Interpolated
        } else {
            Correction::On
        })
    }

    fn passes(&self, _ports: usize) -> usize {
        1
    }

    fn trigger(&self, averages: u32) -> &'static str {
        match averages {
            1 => "INIT1:IMM;*OPC?",
            _ => "SENS1:AVER:CLE;:INIT1:IMM;*OPC?",
        }
    }

    fn at_rest(&self) -> Option<(&'static str, &'static str)> {
        None
    }
}
