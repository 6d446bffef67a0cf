package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A validatorRole is a validator's work in one epoch: it gives the Core things to order, and makes blocks of the Core's
// commits.
//
// The Core is never told that its epoch has ended. That would need the epoch's last commit, which a node never has if
// it learns of the end from a feed. The Core is just stopped, and the pool knows which transactions missed the epoch.
type validatorRole struct {
	epoch   *format.Epoch
	self    dag.Author
	catchUp catchUp
	// run is nil while the Core is being started or restarted.
	*run
}

// A run is what is known of one Core. A checkpoint ends it, and begins another in the same epoch.
type run struct {
	building
	proposing
	ticker
	summonses summonses
	// doubt is nil unless transactions wait for the fate of the blocks of the run before.
	doubt *doubt
	// inspectAt is when the Core is next inspected. It is zero while that is under way.
	inspectAt time.Time
}

func newRole(e *format.Epoch, self crypto.PublicKey) *validatorRole {
	author, _ := e.Committee.Author(self)
	return &validatorRole{epoch: e, self: author, catchUp: newCatchUp()}
}

// running reports whether there is a Core that takes actions. The receiver may be nil.
func (d *validatorRole) running() bool { return d != nil && d.run != nil }

// begin starts to make the blocks after a place, from the commits of a Core that has just started.
func (d *validatorRole) begin(now time.Time, from format.Place) {
	d.run = &run{
		building:  newBuilding(from),
		proposing: proposing{accused: make(map[dag.Author]bool)},
		summonses: summonses{deadlines: make(map[dag.Author]time.Time)},
		inspectAt: now,
	}
}
