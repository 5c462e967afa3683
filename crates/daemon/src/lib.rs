//! Campaigns, the run store and the gRPC service.
