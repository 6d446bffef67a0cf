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

// A Transport carries opaque messages between the validators of one committee.
// It may lose, repeat and reorder them, but it delivers each whole and names its
// sender truly. Package transporttest checks an implementation.
type Transport interface {
	// Send queues msg, of 1 to [MaxMessageBytes] bytes, for a peer. It never
	// blocks, and returns false if it did not queue msg, as for an unknown peer, the
	// own key, a full queue or a bad size. It is called from several goroutines,
	// and must not call the Core. The transport may keep msg, and nobody modifies it.
	//
	// For catching up at full speed, a peer's queue should hold 9 MiB.
	Send(to crypto.PublicKey, msg []byte) bool

	// Receive waits for a message. It is called from one goroutine. The Core keeps
	// msg and never modifies it, and the transport never writes to it again.
	//
	// It returns an error once ctx is done, or if the transport has failed for
	// good, which stops the Core. Trouble with one peer is not an error.
	Receive(ctx context.Context) (from crypto.PublicKey, msg []byte, err error)
}

// Storage is an append-only log of opaque records, at consecutive positions from
// 0. A crash leaves a prefix of it. Package storagetest checks an implementation.
//
// Append and Trim are never called at the same time as each other or themselves.
// The other methods may be called beside any. An error stops the Core, but for
// that of a Read below the first position.
type Storage interface {
	// Bounds returns the position of the first record kept, and of the next to be
	// appended. Neither ever falls while the storage is open.
	Bounds() (first, next uint64)

	// Append adds records and returns the position of the first. They may be
	// empty. It neither modifies them nor keeps them after it returns.
	Append(records ...[]byte) (first uint64, err error)

	// Sync returns once all records appended before the call will survive a crash.
	Sync() error

	// Read yields the records from a position to the end of the log, synced or
	// not. The caller owns them, may call any method from the loop, and often stops
	// after one, so Read seeks without scanning. Reading from next yields nothing,
	// and from below first or above next an error. If Trim overtakes the loop, it
	// yields an error or the right records.
	Read(from uint64) iter.Seq2[[]byte, error]

	// Trim drops the records before a position. It may keep more. A position
	// above next is an error. Bounds moves before any Read fails for it.
	Trim(before uint64) error
}

// A Clock tells the time and sets timers. It must be safe for concurrent use.
type Clock interface {
	// Now returns the time. Differences of its results, by [time.Time.Sub], are
	// never negative.
	Now() time.Time

	// AfterFunc calls f once d has passed, unless stop is called first. f never
	// blocks, and may be called from any goroutine.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

type systemClock struct{}

func (systemClock) Now() time.Time { return time.Now() }

func (systemClock) AfterFunc(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }
