package journal

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// PartBytes is the usual size of a message with many blocks. A larger block travels alone.
const PartBytes = 1 << 20

// listedParts bounds how much of the log one listing reads, as a multiple of PartBytes.
const listedParts = 32

// A Server carries out an engine's jobs, which answer peers' requests from the log.
type Server struct {
	Journal   *Journal
	PartBytes int
}

// Serve passes the messages of a job's answer to send, until send returns false. An error means that the storage has
// failed: no request can cause an error.
func (s Server) Serve(job engine.Job, send func([]byte) bool) error {
	var err error
	switch {
	case job.List != nil:
		err = s.list(*job.List, job.Omit, job.End, send)
	case job.Read != nil:
		err = s.bundles(job, send)
	default:
		err = s.blocks(job.Blocks, job.End, func(b *dag.Block) bool { return send(s.answer(job, b).Encode()) })
	}
	if errors.Is(err, ErrTrimmed) {
		return nil
	}
	return err
}

// mostWork returns how many bytes one answer may read only to learn names. The answer stops there. The blocks of an
// honest request lie close together, so their runs cover the answer itself, and at most the distance between two marks
// at each end.
func (s Server) mostWork() int {
	return engine.AnswerBytes + 2*tuning.DefaultMarkBytes*s.Journal.committee.Size()
}

// answer returns the message that a job sends for one of its Blocks.
func (s Server) answer(job engine.Job, b *dag.Block) wire.Message {
	switch {
	case job.Digests != nil:
		return job.Digests.Answer(b)
	case job.Short:
		return wire.Shorten(s.Journal.committee, b, func(*dag.Ref) bool { return false })
	}
	return wire.Block{Block: b}
}

// blocks passes to send the blocks at the given positions, as far as those are before end. The positions may come from
// a peer and are not trusted. So any record that is not a block is left out, and the answer stops early if the
// positions lie in too many runs.
func (s Server) blocks(positions []wire.Position, end wire.Position, send func(*dag.Block) bool) error {
	r := s.Journal.reader()
	budget := engine.AnswerBytes
	for _, at := range positions {
		if at >= end {
			continue
		}
		b, size, err := r.anyBlock(at)
		if errors.Is(err, ErrTrimmed) {
			continue
		}
		if err != nil {
			return err
		}
		if b != nil {
			if sent := send(b); !sent {
				return nil
			}
		}
		budget -= size
		if budget <= 0 || r.work > s.mostWork() {
			return nil
		}
	}
	return nil
}

// anyBlock returns the block in the record at a position, and the block's size. If the record has no block, it returns
// nil and the record's size.
func (r *reader) anyBlock(at wire.Position) (b *dag.Block, size int, err error) {
	e, err := r.entry(at)
	if err != nil {
		return nil, 0, err
	}
	record, err := r.decode(at, e)
	switch found := record.(type) {
	case wire.Block:
		return found.Block, len(found.Bytes()), nil
	case wire.Detached:
		return found.Block, len(found.Bytes()), nil
	}
	return nil, e.Size(), err
}

// bundles is like blocks, but packs the blocks into messages of a quarter of PartBytes, so that the peer can verify
// some blocks while others are on their way.
func (s Server) bundles(job engine.Job, send func([]byte) bool) error {
	var bundle wire.Bundle
	var size int
	flush := func() bool {
		full := bundle
		bundle = wire.Bundle{}
		size = 0
		switch {
		case len(full.Blocks) == 0:
			return true
		case job.Short:
			return send(full.EncodeShort(s.Journal.committee))
		}
		return send(full.Encode())
	}
	err := s.blocks(job.Read, job.End, func(b *dag.Block) bool {
		if size+len(b.Bytes()) > s.PartBytes/4 {
			if sent := flush(); !sent {
				return false
			}
		}
		bundle.Blocks = append(bundle.Blocks, b)
		size += len(b.Bytes())
		return true
	})
	if err == nil {
		flush()
	}
	return err
}
