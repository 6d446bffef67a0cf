package abcinode

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// journalDepth is how many blocks an application may lose in a crash, unless it loses all.
const journalDepth = 4096

// A journal has the states of the blocks that were last applied. Each is durable before its Commit, so
// the journal has the height that Info gives, wherever a crash falls. After a replay heights
// repeat, and the last counts.
type journal struct{ *wal.Log }

func openJournal(dir string) (journal, error) {
	log, err := wal.Open(dir, wal.Options{SegmentBytes: 1 << 20})
	return journal{log}, err
}

func (j journal) put(encoding []byte) error {
	at, err := j.Append(encoding)
	if err != nil {
		return err
	}
	if err := j.Sync(); err != nil {
		return err
	}
	if at <= journalDepth {
		return nil
	}
	return j.Trim(at - journalDepth)
}

// recall returns the state of a height, or nil. It stores it anew, or a node that crashes again
// and again on a later block would push it out.
func (j journal) recall(height chain.Height) (*state, error) {
	first, next := j.Bounds()
	for at := next; at > first; at-- {
		for encoding, err := range j.Read(at - 1) {
			if err != nil {
				return nil, err
			}
			s, err := decodeState(encoding)
			if err != nil {
				return nil, fmt.Errorf("record %d of the journal: %w", at-1, err)
			}
			if s.Height == height {
				return s, j.put(encoding)
			}
			break
		}
	}
	return nil, nil
}
