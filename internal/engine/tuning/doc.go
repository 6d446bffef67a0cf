// Package tuning names every duration, size and policy of the engine, and gives the reason for each. The other
// packages of the engine have no such numbers of their own. docs/policies.md explains the policies.
//
// Validators need not agree on anything here, and nothing here can make them disagree about the order. Most
// durations follow from two settings. LeaderTimeout says how long another validator may keep a round waiting, and
// RetryInterval says how soon a message may count as lost.
package tuning

import "time"

// Settings are what a validator's durations follow from. consensus.Config documents the first three.
type Settings struct {
	LeaderTimeout    time.Duration
	MinRoundInterval time.Duration
	RetryInterval    time.Duration

	// Without has the policies that are switched off, to measure what they gain.
	Without Policy
}

// The defaults of the settings.
const (
	// DefaultLeaderTimeout covers two message delays between any two places on Earth.
	DefaultLeaderTimeout = 500 * time.Millisecond
	// DefaultMinRoundInterval keeps a committee on one machine from spending its processors on empty rounds.
	DefaultMinRoundInterval = time.Millisecond
	// DefaultRetryInterval is about the longest round trip between continents.
	DefaultRetryInterval = 250 * time.Millisecond
)
