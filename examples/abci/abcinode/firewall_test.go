package abcinode_test

import (
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/stretchr/testify/require"
)

func TestAValidatorThatNobodyCanDialTakesPart(t *testing.T) {
	w := newWorld(t, 2, 0)
	w.Members[0].Hidden = true
	for i := range w.Members {
		w.start(i, kvstore.NewInMemoryApplication())
	}
	_, err := w.Members[0].SubmitWait(w.ctx, []byte("key=value"))
	require.NoError(t, err)
}
