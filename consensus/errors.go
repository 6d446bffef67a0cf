package consensus

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Errors wrap these, to be told apart with [errors.Is].
var (
	// ErrInvalidTransaction means that a transaction is empty, too large, or
	// refused by [Config.Check].
	ErrInvalidTransaction = errors.New("invalid transaction")

	// ErrQueueFull means that [Core.TrySubmit] found no room for a transaction, or the
	// context ended while it waited for room. It was not queued.
	ErrQueueFull = errors.New("the queue is full")

	// ErrOutcomeUnknown means that [Core.SubmitWait] stopped waiting after it had
	// queued the transaction, which may yet be committed. After any other error
	// from Submit or SubmitWait, it will not be.
	ErrOutcomeUnknown = errors.New("the transaction may yet be committed")

	// ErrStopped means that the Core has stopped. The error also wraps the cause.
	ErrStopped = errors.New("the core has stopped")

	// ErrEpochEnded means that [Core.EndEpoch] has ended the epoch before the
	// commit or transaction in question.
	ErrEpochEnded = errors.New("the epoch has ended")

	// ErrTrimmed means that a commit is no longer in the log, or precedes the
	// checkpoint from which the log started.
	ErrTrimmed = journal.ErrTrimmed

	// ErrOtherCommittee marks a storage or a peer with another fingerprint.
	ErrOtherCommittee = wire.ErrOtherCommittee

	// ErrOtherValidator marks a storage that another member has written.
	ErrOtherValidator = engine.ErrOtherValidator

	// ErrKeyInUse stops a Core that sees its key sign a block elsewhere.
	ErrKeyInUse = engine.ErrKeyInUse
)
