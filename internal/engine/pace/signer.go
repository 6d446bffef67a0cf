package pace

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
)

// Signer keeps the signer's failures, and spaces the tries that follow them.
type Signer struct {
	settings *tuning.Settings
	health   SignerHealth
	// The next block is tried at retryAt, which is pause after the last failure.
	retryAt time.Time
	pause   time.Duration
	// Until reservedUntil, a signer that has failed is given only blocks, and no commits.
	reservedUntil time.Time
}

// SignerHealth is what an operator is told of the signer.
type SignerHealth struct {
	Errors    uint64 // of blocks and commits
	LastError error
	// FailingSince is when own blocks began to fail, or zero if the last did not or none is needed.
	FailingSince time.Time
}

// Health returns a snapshot.
func (s *Signer) Health() SignerHealth { return s.health }

// NextBlock returns the earliest time at which to have a block signed.
func (s *Signer) NextBlock() time.Time { return s.retryAt }

// NextCommit returns the earliest time at which to have a commit signed.
func (s *Signer) NextCommit() time.Time { return s.reservedUntil }

// Failed notes an error in signing anything.
func (s *Signer) Failed(now time.Time, err error) {
	s.health.Errors++
	s.health.LastError = err
	s.reservedUntil = now.Add(s.settings.SignerReserved())
}

// BlockFailed notes an error in signing a block.
func (s *Signer) BlockFailed(now time.Time, err error) {
	s.Failed(now, err)
	if s.health.FailingSince.IsZero() {
		s.health.FailingSince = now
	}
	s.pause = s.settings.Backoff(s.pause)
	s.retryAt = now.Add(s.pause)
}

// BlockSigned notes that a block was signed.
func (s *Signer) BlockSigned() {
	s.health.FailingSince = time.Time{}
	s.pause = 0
}

// Unneeded notes that the validator is idle, and so no longer waits for the signer.
func (s *Signer) Unneeded() { s.health.FailingSince = time.Time{} }
