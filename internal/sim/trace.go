package sim

import (
	"encoding/binary"
	"fmt"
	"hash"
	"hash/crc32"
	"hash/fnv"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A trace digests all that the engines of a run ask of their drivers, in order. Two versions
// of the engine that give the same digest behaved alike in that run.
type trace struct {
	digest hash.Hash64
	buffer []byte
}

func newTrace() *trace { return &trace{digest: fnv.New64a()} }

// output adds one step of validator a. The blocks that a job sends are covered by what their receiver does.
func (t *trace) output(a dag.Author, out *engine.Output) {
	t.numbers(uint64(a), uint64(out.Wake.At().UnixNano()), bit(out.Sync), bit(out.Idle))
	t.numbers(uint64(out.Progress.Readable), uint64(out.Progress.Committed), bit(out.Progress.Ended))
	t.numbers(uint64(out.Attest.Index), uint64(out.Attest.End))
	for _, entry := range out.Entries {
		t.bytes(entry.Bytes)
	}
	for _, send := range out.Sends {
		t.numbers(uint64(send.To))
		t.bytes(send.Bytes)
	}
	for _, job := range out.Jobs {
		t.numbers(uint64(job.To), uint64(job.End))
		t.positions(job.Blocks)
		t.positions(job.Read)
		if job.List != nil {
			t.bytes(job.List.Encode())
		}
	}
	if draft := out.Draft; draft != nil {
		t.numbers(uint64(draft.Round), uint64(draft.Time), uint64(len(draft.Parents)), uint64(len(draft.Transactions)))
	}
	for _, ack := range out.Acks {
		t.numbers(uint64(ack.First), uint64(ack.Count), uint64(ack.Index))
	}
	for _, certificate := range out.Certificates {
		t.bytes(certificate.Encode())
	}
	for _, decision := range out.Decisions {
		t.numbers(uint64(decision.Slot.Round), uint64(decision.Leader), uint64(decision.Outcome), bit(decision.Direct))
	}
}

// status adds what an operator would see.
func (t *trace) status(s engine.Status) {
	t.bytes(fmt.Append(nil, s.State, s.Round, s.Highest, s.Horizon, s.Committed, s.Timeouts, s.InFlightBytes, s.PendingBytes))
	for _, peer := range s.Peers {
		t.numbers(uint64(peer.LastHeard.UnixNano()), uint64(peer.Round), uint64(peer.Committed), peer.Rejected)
		t.numbers(bit(peer.Leads), bit(peer.Shunned), bit(peer.Unawaited), bit(peer.Unlinked))
		t.bytes([]byte(peer.Reason))
	}
}

func (t *trace) positions(list []wire.Position) {
	t.numbers(uint64(len(list)))
	for _, position := range list {
		t.numbers(uint64(position))
	}
}

// bytes adds only a checksum, which is much quicker for large blocks.
func (t *trace) bytes(data []byte) {
	t.numbers(uint64(len(data))<<32 | uint64(crc32.ChecksumIEEE(data)))
}

func (t *trace) numbers(values ...uint64) {
	t.buffer = t.buffer[:0]
	for _, value := range values {
		t.buffer = binary.AppendUvarint(t.buffer, value)
	}
	t.digest.Write(t.buffer)
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}
