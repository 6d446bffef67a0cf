package format

import "errors"

// Package chain exports these errors, and documents them.
var (
	ErrDiverged      = errors.New("the application's result differs from the validators'")
	ErrBadValidators = errors.New("bad validators")
	ErrBadSettings   = errors.New("bad settings")
	ErrOutdated      = errors.New("this release is too old for the chain, and must be upgraded")
	ErrFormat1Fork   = errors.New("the histories part in an epoch of Format1, whose signatures blame nobody")
	ErrRefused       = errors.New("the source has not taken the request")
)
