package consensus

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// The errors of this package wrap these values. Test for them with [errors.Is].
var (
	// ErrInvalidTransaction means that a transaction is empty, too large, or
	// refused by [Config.Check].
	ErrInvalidTransaction = errors.New("invalid transaction")

	// ErrQueueFull means that [Core.TrySubmit] found no room for a transaction, or that the context
	// ended while another method waited for room. The transaction was not queued, so it is safe to
	// submit it again.
	ErrQueueFull = errors.New("the queue is full")

	// ErrOutcomeUnknown means that [Core.SubmitWait] stopped waiting after it had queued the
	// transaction, which may still be committed. After any other error from Submit or SubmitWait,
	// the transaction will not be committed.
	ErrOutcomeUnknown = errors.New("the transaction may yet be committed")

	// ErrStopped means that the Core has stopped. If a failure has stopped it, the error also wraps
	// that failure.
	ErrStopped = errors.New("the core has stopped")

	// ErrEpochEnded means that [Core.EndEpoch] has ended the epoch before the commit or transaction
	// in question. Turn to the Core of the next epoch.
	ErrEpochEnded = errors.New("the epoch has ended")

	// ErrTrimmed means that a commit is no longer in the log, or precedes the
	// checkpoint from which the log started.
	ErrTrimmed = journal.ErrTrimmed

	// ErrOtherCommittee means that a storage or a peer belongs to a committee with another
	// fingerprint. The validators, their order or the parameters differ. [New] returns it for a
	// storage, and [PeerStatus.LastError] has it for a peer.
	ErrOtherCommittee = wire.ErrOtherCommittee

	// ErrOtherValidator means that another validator of the committee has written the storage.
	ErrOtherValidator = engine.ErrOtherValidator

	// ErrKeyInUse stops a Core that sees a new block under its own key that it has not made. Find
	// and stop the other process before you restart, or the validator will equivocate.
	ErrKeyInUse = engine.ErrKeyInUse
)
