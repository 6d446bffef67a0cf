package journal

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// PartBytes is the usual size of a message with many blocks. A larger block travels alone.
const PartBytes = 1 << 20

// listedParts bounds how much of the log one listing reads.
const listedParts = 32

// A Server carries out an engine's jobs.
type Server struct {
	Journal   *Journal
	PartBytes int
}

// Serve passes the answer to send, until that returns false. An error means that
// the storage has failed: no request can cause one.
func (s Server) Serve(job engine.Job, send func([]byte) bool) error {
	var err error
	switch {
	case job.List != nil:
		err = s.list(*job.List, job.Omit, job.End, send)
	case job.Read != nil:
		err = s.bundles(job.Read, job.End, send)
	default:
		err = s.blocks(job.Blocks, job.End, send)
	}
	if errors.Is(err, ErrTrimmed) {
		return nil
	}
	return err
}

// blocks passes on the blocks at positions before end. Those may be a peer's word, so any
// other record is left out.
func (s Server) blocks(positions []wire.Position, end wire.Position, send func([]byte) bool) error {
	budget := engine.AnswerBytes
	for _, at := range positions {
		if at >= end {
			continue
		}
		e, err := s.Journal.entry(at)
		if errors.Is(err, ErrTrimmed) {
			continue
		}
		if err != nil {
			return err
		}
		if block := blockIn(e); block != nil {
			if sent := send(block); !sent {
				return nil
			}
		}
		budget -= len(e.Bytes)
		if budget <= 0 {
			return nil
		}
	}
	return nil
}

// blockIn returns the bytes of the block that an entry has, or nil.
func blockIn(e engine.Entry) []byte {
	if wire.IsBlock(e.Bytes) {
		return e.Bytes
	}
	if own, ok := e.Record.(wire.Detached); ok {
		return own.Bytes()
	}
	return nil
}

// bundles is like blocks, but packs them into messages of a quarter of a part, so that the
// peer can verify some while others are on their way.
func (s Server) bundles(positions []wire.Position, end wire.Position, send func([]byte) bool) error {
	var bundle [][]byte
	var size int
	flush := func() bool {
		if len(bundle) == 0 {
			return true
		}
		sent := send(wire.EncodeBundle(bundle))
		bundle = bundle[:0]
		size = 0
		return sent
	}
	err := s.blocks(positions, end, func(block []byte) bool {
		if size+len(block) > s.PartBytes/4 {
			if sent := flush(); !sent {
				return false
			}
		}
		bundle = append(bundle, block)
		size += len(block)
		return true
	})
	if err == nil {
		flush()
	}
	return err
}
