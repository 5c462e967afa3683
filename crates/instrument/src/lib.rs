//! Drivers for the analyser, the board and the stage.
