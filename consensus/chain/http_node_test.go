package chain

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

func TestReceiptsComeFromRealNodesOverHTTP(t *testing.T) {
	w := running(t, 1)
	validator := NewHTTPClient(serve(t, w.host(0).Node), nil)
	f := w.follower(1, validator)
	defer func() { require.NoError(t, f.stop()) }()
	follower := NewHTTPClient(serve(t, f.Node), nil)
	light, err := NewVerifier(w.genesis, Header{})
	require.NoError(t, err)

	for tx, tracker := range map[string]Tracker{"through the validator": validator, "through the follower": follower} {
		hash := TransactionHash([]byte(tx))
		receipt, err := tracker.Lookup(w.context(), hash)
		require.NoError(t, err)
		require.Equal(t, Receipt{Fate: FateUnknown}, receipt)

		receipt, err = Transact(w.context(), tracker, []byte(tx))
		require.NoError(t, err)
		e, err := light.Block(w.context(), tracker, receipt.Height)
		require.NoError(t, err)
		require.Equal(t, tx, string(e.Block.Transactions[receipt.Index].Data))

		w.reach(receipt.Height, 0, 1)
		for _, other := range []Tracker{validator, follower} {
			same, err := other.Lookup(w.context(), hash)
			require.NoError(t, err)
			require.Equal(t, receipt, same)
		}
	}
}

func TestAFollowerPassesOnTheVerdictOfAProxy(t *testing.T) {
	for status, want := range map[int]error{
		http.StatusForbidden:             ErrRefused,
		http.StatusRequestEntityTooLarge: consensus.ErrInvalidTransaction,
		http.StatusBadGateway:            consensus.ErrOutcomeUnknown,
	} {
		w := newWorld(t, genesisOf(1))
		f := w.follower(1, HTTP(startSite(t, answering(status)).URL, nil))
		requireVerdict(t, f.Submit(w.context(), []byte("a")), want)
		requireVerdict(t, HTTP(serve(t, f.Node), nil).Submit(w.context(), []byte("b")), want)
		require.NoError(t, f.stop())
	}
}
