//! Frames between dmalab and the shift-register board.
