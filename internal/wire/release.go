package wire

import (
	"errors"
	"math"
)

// A Release numbers the releases of this library. A committee may mix two consecutive releases.
type Release uint16

const (
	// Unstated is the release of a peer that does not state its release. Such a peer runs the first or the second
	// release.
	Unstated Release = 0
	// ThisRelease is what this code states in each status.
	ThisRelease Release = 3
)

// ReadsShort reports whether a release can rebuild short blocks.
func (r Release) ReadsShort() bool { return r >= 3 }

// A Badge is how a status states its sender's release, namely as the release's number negated. The second release uses
// the same field for a hint that is 0 or more, and reads any negative value as 0.
type Badge int64

// Badge returns the badge that states r.
func (r Release) Badge() Badge { return -Badge(r) }

// Release returns the release that b states.
func (b Badge) Release() Release {
	if b >= 0 || b < -math.MaxUint16 {
		return Unstated
	}
	return Release(-b)
}

var errFirstRelease = errors.New("it belongs to the first release's way of catching up, " +
	"and this release mixes only with the second; upgrade one release at a time")
