// Package store keeps a chain on the disk, and reads feeds from there. consensus/chain/internal/FORMAT.md specifies the
// records.
//
// One goroutine writes, and any goroutine may read. The store keeps no note of what it holds. Each write returns the
// new [Contents], and a reader passes in the Contents that it knows. So a reader sees only what is durable, and never
// half of a write.
//
// A block's body is durable before its header is written, and so is the end of an epoch.
//
// Receipts are kept apart from all this. They have their own logs, which archive.go describes, and a reader sees the
// receipts of a block as soon as all of them are written.
package store

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Disk is chain.Disk.
type Disk interface {
	Open(name string) (consensus.Storage, error)
	Remove(name string) error
}

// EpochLog returns the name of the log of an epoch's Core, which lies beside the store's own.
func EpochLog(number uint64) string { return fmt.Sprint("epoch-", number) }

// RemoveEpochLogs deletes any logs of the Cores of the epochs from first to last.
func RemoveEpochLogs(disk Disk, first, last uint64) error {
	for number := first; number <= last; number++ {
		if err := disk.Remove(EpochLog(number)); err != nil {
			return fmt.Errorf("removing the log of epoch %d: %w", number, err)
		}
	}
	return nil
}

// A Store is the logs of a chain.
type Store struct {
	rules *format.Rules
	disk  Disk
	// epochs has the id of the genesis, and then the last header of each epoch. It is never trimmed.
	epochs *log
	// headers has the signed headers by rising height, with a gap wherever a snapshot was restored.
	headers *log
	// quorums has the further signatures of strong headers, and votes has a validator's pledges.
	quorums, votes *log
	// durablyStrong is a height whose record in quorums is synced, or 0.
	durablyStrong format.Height
	// bodies has each block that was about to be applied, in parts.
	bodies *log
	// partBuffer is where the writer encodes each part of a body.
	partBuffer []byte
	// receipts has what became of each transaction, and an index of that.
	receipts *archive
	// staging is nil unless it was opened.
	staging *Staging
}

// Open opens the store of a chain, which is empty if the disk is new.
func Open(rules *format.Rules, disk Disk) (*Store, error) {
	return openSized(rules, disk, tunedSizes())
}

func openSized(rules *format.Rules, disk Disk, sizes sizes) (*Store, error) {
	s := &Store{
		rules:    rules,
		disk:     disk,
		epochs:   &log{name: "epochs"},
		headers:  &log{name: "headers"},
		quorums:  &log{name: "quorums"},
		votes:    &log{name: "votes"},
		bodies:   &log{name: "bodies"},
		receipts: newArchive(disk, sizes),
	}
	if err := s.open(disk); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) open(disk Disk) error {
	for _, l := range []*log{s.epochs, s.headers, s.bodies, s.quorums, s.votes} {
		if err := l.open(disk); err != nil {
			return err
		}
	}
	claim := s.checkClaim
	if s.epochs.end() == 0 {
		claim = s.claim
	}
	if err := claim(); err != nil {
		return err
	}
	return s.receipts.open()
}

// Close closes the logs. A later read returns consensus.ErrStopped.
func (s *Store) Close() error {
	return errors.Join(s.staging.close(), s.receipts.close(), s.votes.close(), s.quorums.close(), s.bodies.close(), s.headers.close(), s.epochs.close())
}

// claim marks a new store with the genesis.
func (s *Store) claim() error {
	if s.headers.end() > 0 {
		return errors.New("the disk has headers, but its log of epochs is empty")
	}
	w := codec.Begin(format.KindGenesisRecord, 0)
	w.Digest(s.rules.ID)
	_, err := s.epochs.append(w)
	return err
}

// checkClaim refuses the store of another genesis.
func (s *Store) checkClaim() error {
	data, err := s.epochs.read(0)
	if err != nil {
		return err
	}
	r := codec.OpenAs(format.KindGenesisRecord, data)
	id := r.Digest()
	if err := r.Finish("record"); err != nil {
		return s.epochs.damaged(0, err)
	}
	if id != s.rules.ID {
		return fmt.Errorf("%w: the disk is that of genesis %v, not %v", consensus.ErrOtherCommittee, id, s.rules.ID)
	}
	return nil
}
