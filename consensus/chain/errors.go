package chain

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// The errors of this package wrap these, or those of package consensus that a method names. Test for them with
// [errors.Is].
var (
	// ErrDiverged stops a node whose application's result is not the one that the validators sign. The application is
	// not deterministic, is of another version, or has a damaged or forged state. Mend it, give it a true state, and
	// keep the node's [Disk].
	ErrDiverged = format.ErrDiverged

	// ErrBadValidators marks validators with which no epoch can start. If [Application.Apply] returns such a set, the
	// node stops before it signs that block's header, so the chain can go on once the application is mended.
	ErrBadValidators = format.ErrBadValidators

	// ErrBadSettings marks settings with which no epoch can start. It stops a node in the same way as
	// ErrBadValidators.
	ErrBadSettings = format.ErrBadSettings

	// ErrOutdated stops a node or a [Verifier] whose chain has taken up a setting that this release does not know.
	// The node goes on from its data once it is upgraded.
	ErrOutdated = format.ErrOutdated

	// ErrFormat1Fork is how [FindFork] reports a fork in an epoch of [Format1].
	ErrFormat1Fork = format.ErrFormat1Fork

	// ErrRefused marks a request that a source has turned away, or that has not reached the source. If the request
	// had a transaction, that was surely not accepted, so it is safe to submit it again.
	ErrRefused = format.ErrRefused

	// ErrDropped marks a transaction that a node had accepted, and has given up. See [FateDropped].
	ErrDropped = errors.New("the transaction was dropped")
)
