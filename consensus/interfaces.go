package consensus

import (
	"context"
	"iter"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// MaxMessageBytes is the size of the largest message that a [Transport] carries.
const MaxMessageBytes = limits.Message

// A Transport carries opaque messages between the validators of one committee, which it names by
// their public keys. Each Core needs a Transport of its own. The Core never closes it.
//
// A transport may lose, repeat and reorder messages, because the Core asks again for what it needs.
// It must deliver each message whole, and must authenticate the sender, because most messages are
// not signed.
//
// Package transport has implementations, and package transporttest checks one of your own.
type Transport interface {
	// Send queues msg for a peer, and reports whether it did. It returns false if the key is
	// unknown or is the validator's own, if the peer's queue is full, or if msg is empty or longer
	// than [MaxMessageBytes]. A message that was queued may still be lost.
	//
	// Send is called from several goroutines. It must never block, and must not call the Core. The
	// transport may keep msg, and neither it nor the Core modifies msg afterwards.
	//
	// Each peer should have a bounded queue of its own, so that a slow peer holds up no other. A
	// peer catches up at full speed if its queue holds 9 MiB.
	Send(to crypto.PublicKey, msg []byte) bool

	// Receive waits for a message from any peer, and returns it with the key of its true sender. It
	// is called from one goroutine.
	//
	// The Core keeps msg and never modifies it, so the transport must not reuse the memory. The
	// message should not be a slice of a larger buffer, which it would keep alive.
	//
	// Receive returns an error once ctx is done, or if the transport has failed for good. An error
	// stops the Core, so trouble with one peer must not cause one.
	Receive(ctx context.Context) (from crypto.PublicKey, msg []byte, err error)
}

// Storage is an append-only log of opaque records, which have consecutive positions from 0. It
// belongs to one validator in one epoch. The Core never closes it.
//
// After a crash, the log must be a prefix of what was appended, and must include every record that
// was synced. A validator whose storage breaks this rule may sign two blocks for one round.
//
// Append and Trim are called by one goroutine at a time. The other methods may be called at the
// same time as any method. Any error stops the Core, except an error from a Read of a position that
// Bounds shows to be trimmed.
//
// Package wal has implementations, and package storagetest checks one of your own.
type Storage interface {
	// Bounds returns the position of the first record that is kept, and the position that the next
	// record will get. Both are 0 in a new log. Neither may fall while the storage is open.
	Bounds() (first, next uint64)

	// Append adds records, and returns the position of the first. A record may be empty, or may
	// hold a whole block of more than 4 MiB. The caller still owns the slices, so Append must not
	// modify them, or keep them after it returns.
	Append(records ...[]byte) (first uint64, err error)

	// Sync returns once every record that was appended before the call will survive a crash. It
	// must not report success after an earlier write or sync has failed, since that data may be
	// gone.
	Sync() error

	// Read yields the records from a position to the end of the log, whether or not they are
	// synced. The caller owns the slices, and may call any method from the body of the loop. The
	// caller often stops after one record, so Read must find a position without scanning the log.
	//
	// Reading from the next position yields nothing. Reading from before the first position or
	// beyond the next yields an error. If Trim overtakes the loop, Read yields either the right
	// records or an error.
	Read(from uint64) iter.Seq2[[]byte, error]

	// Trim drops the records before a position, and may keep more than it is asked to. A position
	// beyond the next is an error. Bounds must show the new first position before any Read fails
	// because of the trim.
	Trim(before uint64) error
}

// A Clock tells the time and sets timers. It must be safe for concurrent use.
type Clock interface {
	// Now returns the time. The difference between a later result and an earlier one, as
	// [time.Time.Sub] computes it, must never be negative.
	Now() time.Time

	// AfterFunc calls f once d has passed, unless stop is called first. f never
	// blocks, and may be called from any goroutine.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

type systemClock struct{}

func (systemClock) Now() time.Time { return time.Now() }

func (systemClock) AfterFunc(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }
