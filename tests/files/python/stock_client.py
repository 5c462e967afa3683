"""Runs a campaign with nothing but grpcio and the modules that protoc writes: stock_client.py ADDRESS JSON"""

import json
import sys

import grpc
from google.protobuf import json_format

from dmalab.v1 import campaign_pb2, lab_pb2, lab_pb2_grpc, run_pb2

with grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]) as channel:
    lab = lab_pb2_grpc.LabStub(channel)
    run = lab.SubmitCampaign(json_format.Parse(sys.argv[2], campaign_pb2.Campaign()))
    numbers = [event.number for event in lab.Watch(lab_pb2.WatchRequest(run_id=run.id))]
    run = lab.GetRun(lab_pb2.RunRef(run_id=run.id)).run
    chunks = lab.FetchSweeps(lab_pb2.FetchSweepsRequest(run_id=run.id, roles=["ROLE_TRAINING"]))
    sweeps = sum(len(chunk.sweeps) for chunk in chunks)
    state = run_pb2.RunState.Name(run.state)
    print(json.dumps({"state": state, "zeta_db": run.fit.zeta_db, "sweeps": sweeps, "events": numbers}))
