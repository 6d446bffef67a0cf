package abcinode_test

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

// growing returns an application whose first block leaves it with so many validators. The one that
// runs holds a quorum.
func growing(w *world, validators int) *recorder {
	updates := []abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(w.Members[0].Key[:], 1_000_000)}
	for len(updates) < validators {
		_, key := crypto.GenerateKey()
		updates = append(updates, abci.Ed25519ValidatorUpdate(key[:], 1))
	}
	app := newRecorder(w.t, ledger{})
	app.respond = func(r *abci.ResponseFinalizeBlock) {
		r.ValidatorUpdates = updates
		updates = nil
	}
	return app
}

func TestValidatorsGrowBeyondTheRoomOfTheGenesis(t *testing.T) {
	const validators = 150
	w := newWorld(t, 1, 0)
	app := growing(w, validators)
	w.start(0, app)
	for _, tx := range []string{"grow", "last of the few", "first of the many", "with their votes"} {
		w.submit(0, tx)
	}
	require.NoError(t, w.Stop())
	require.Len(t, app.blocks[len(app.blocks)-1].DecidedLastCommit.Votes, validators)
}

func TestMoreValidatorsThanTheChainAcceptsStopTheNodeBeforeCommit(t *testing.T) {
	for name, c := range map[string]struct {
		validators int
		blockBytes int64
	}{
		"beyond any committee": {1025, abcinode.DefaultParams().Block.MaxBytes},
		"beyond small blocks":  {150, 20 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1, 0)
			w.Genesis.Params = abcinode.DefaultParams()
			w.Genesis.Params.Block.MaxBytes = c.blockBytes
			app := growing(w, c.validators)
			m := w.start(0, app)
			_, err := m.SubmitWait(w.ctx, []byte("grow"))
			require.Error(t, err)
			require.ErrorIs(t, m.Wait(), chain.ErrBadValidators)
			require.Zero(t, app.height)
		})
	}
}
