package chain

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// Errors wrap these, or those of package consensus that a method names.
var (
	// ErrDiverged stops a node whose application's result is not the one that the validators
	// sign. The application is not deterministic, is another version, or has a damaged or forged state.
	ErrDiverged = format.ErrDiverged

	// ErrBadValidators marks validators with which no epoch can start.
	ErrBadValidators = format.ErrBadValidators

	// ErrBadSettings marks settings with which no epoch can start.
	ErrBadSettings = format.ErrBadSettings

	// ErrOutdated stops a node or a [Verifier] whose chain has taken up a setting that this release does not know.
	ErrOutdated = format.ErrOutdated

	// ErrFormat1Fork is how [FindFork] reports a fork in an epoch of [Format1].
	ErrFormat1Fork = format.ErrFormat1Fork

	// ErrRefused marks a request that a source has turned away, or that has not reached it. A transaction
	// was surely not taken, so it is safe to submit it again.
	ErrRefused = format.ErrRefused

	// ErrDropped marks a transaction whose fate is [FateDropped].
	ErrDropped = errors.New("the transaction was dropped")
)
