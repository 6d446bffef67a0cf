package abcinode_test

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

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
	for name, c := range map[string]struct {
		validators, seats int
		blockBytes        int64
	}{
		"by default":           {150, 150, abcinode.DefaultParams().Block.MaxBytes},
		"with smaller blocks":  {125, 125, 22020096},
		"beyond any committee": {1025, 1024, abcinode.DefaultParams().Block.MaxBytes},
	} {
		inBothVersions(t, name, func(t *testing.T, version abcinode.Version) {
			w := newWorld(t, 1, 0)
			w.Genesis.Version = version
			w.Genesis.Params = abcinode.DefaultParams()
			w.Genesis.Params.Block.MaxBytes = c.blockBytes
			app := growing(w, c.validators)
			m := w.start(0, app)
			for _, tx := range []string{"grow", "last of the few", "first of the many", "with their votes"} {
				w.submit(0, tx)
			}
			require.Len(t, m.Status().Signed.Next, c.seats)
			require.NoError(t, w.Stop())
			require.Len(t, app.blocks[len(app.blocks)-1].DecidedLastCommit.Votes, c.validators)
		})
	}
}
