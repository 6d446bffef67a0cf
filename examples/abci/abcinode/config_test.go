package abcinode

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

func TestTheCallerMayReuseItsStateSync(t *testing.T) {
	signer := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key, err := crypto.PublicKeyOf(signer)
	require.NoError(t, err)
	hash := bytes.Repeat([]byte{7}, 32)
	trust := StateSync{TrustHeight: 5, TrustHash: bytes.Clone(hash)}
	n, err := New(Config{
		Genesis:     Genesis{Version: Version2, ChainID: "test", Time: time.Unix(1, 0), Validators: []Validator{{Key: key, Power: 1}}},
		Application: abci.NewBaseApplication(),
		Dir:         t.TempDir(),
		Signer:      signer,
		Locate:      func(crypto.PublicKey) (string, error) { return "", nil },
		StateSync:   &trust,
	})
	require.NoError(t, err)

	trust.TrustHeight = 0
	clear(trust.TrustHash)
	require.Equal(t, &StateSync{TrustHeight: 5, TrustHash: hash}, n.config.StateSync)
}
