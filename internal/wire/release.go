package wire

import (
	"errors"
	"math"
)

// A Release numbers the releases of this library. A committee may mix two that follow each other.
type Release uint16

const (
	// Unstated is the release of a peer that does not state one, which is the second at most.
	Unstated Release = 0
	// ThisRelease is what this code states in each status.
	ThisRelease Release = 3
)

// ReadsShort reports whether a release can rebuild short blocks.
func (r Release) ReadsShort() bool { return r >= 3 }

// A Badge is how a status states its sender's release: as that number negated. The second
// release sends a hint of 0 or more in its place, and takes anything less for 0.
type Badge int64

// Badge returns the badge that states r.
func (r Release) Badge() Badge { return -Badge(r) }

// Release returns what b states.
func (b Badge) Release() Release {
	if b >= 0 || b < -math.MaxUint16 {
		return Unstated
	}
	return Release(-b)
}

var errFirstRelease = errors.New("it belongs to the first release's way of catching up, " +
	"and this release mixes only with the second; upgrade one release at a time")
