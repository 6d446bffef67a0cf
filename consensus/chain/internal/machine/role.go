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

// A run is the machine's state for one run of a Core. A skip to a checkpoint ends the run, and begins another in the
// same epoch.
type run struct {
	building
	proposing
	ticker
	summonses summonses
	// doubt is nil unless some transactions wait to see whether the previous run's DAG blocks are delivered.
	doubt *doubt
	// inspectAt is when the Core is next inspected. It is zero while an inspection is under way.
	inspectAt time.Time
}

func newRole(e *format.Epoch, self crypto.PublicKey) *validatorRole {
	author, _ := e.Committee.Author(self)
	return &validatorRole{epoch: e, self: author, catchUp: newCatchUp()}
}

// running reports whether there is a Core that takes actions. The receiver may be nil.
func (r *validatorRole) running() bool { return r != nil && r.run != nil }

// begin starts to make the blocks after a place, from the commits of a Core that has just started.
func (r *validatorRole) begin(now time.Time, from format.Place) {
	r.run = &run{
		building:  newBuilding(from),
		proposing: proposing{accused: make(map[dag.Author]bool)},
		summonses: summonses{deadlines: make(map[dag.Author]time.Time)},
		inspectAt: now,
	}
}
