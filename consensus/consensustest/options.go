package consensustest

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// Options adjust a cluster. The zero value gives the library's defaults.
type Options struct {
	// Params are the parameters of the committee.
	Params dag.Params
	// Stakes has the stake of each validator. By default each has 1.
	Stakes []dag.Stake
	// Signers has the key of each validator. The default keys are not secret.
	Signers []crypto.Signer
	// OpenStorage replaces the log in memory. It is called before each start of validator i, and
	// must return the same records after a restart. If the storage is an [io.Closer], the cluster
	// closes it once the validator has stopped, or at once if the start fails.
	OpenStorage func(i int) (consensus.Storage, error)
	// Configure may edit the config of validator i before each of its starts, for
	// instance to set Check, or to wrap or replace Storage. The cluster closes
	// nothing that Configure puts there.
	Configure func(i int, config *consensus.Config)
}

// cast returns the committee of n validators, with their keys.
func (o Options) cast(n int) (cast dagtest.Cast, err error) {
	stakes := o.Stakes
	if stakes == nil {
		stakes = dagtest.Stakes(max(n, 0))
	} else if len(stakes) != n {
		return cast, fmt.Errorf("Options.Stakes has %d stakes for %d validators", len(stakes), n)
	}
	if o.Signers == nil {
		return dagtest.NewCast(stakes, o.Params)
	}
	if len(o.Signers) != n {
		return cast, fmt.Errorf("Options.Signers has %d keys for %d validators", len(o.Signers), n)
	}
	members := make([]dag.Member, n)
	for i, signer := range o.Signers {
		key, err := crypto.PublicKeyOf(signer)
		if err != nil {
			return cast, fmt.Errorf("Options.Signers[%d]: %w", i, err)
		}
		members[i] = dag.Member{Key: key, Stake: stakes[i]}
	}
	committee, err := dag.NewCommittee(members, o.Params)
	return dagtest.Cast{Committee: committee, Keys: slices.Clone(o.Signers)}, err
}
