package chain

import "errors"

// Errors wrap these, or those of package consensus that a method names.
var (
	// ErrDiverged stops a node whose application's result is not the one that the validators
	// sign. The application is not deterministic, is another version, or has a damaged or forged state.
	ErrDiverged = errors.New("the application's result differs from the validators'")

	// ErrBadValidators marks validators with which no epoch can start.
	ErrBadValidators = errors.New("bad validators")
)
