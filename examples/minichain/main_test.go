package main

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// The heights are left open. On a busy machine a node may send a transaction twice, and the copy can cause an empty block.
func TestTheStory(t *testing.T) {
	out, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	require.NoError(t, err)
	defer func(stdout *os.File) { os.Stdout = stdout }(os.Stdout)
	os.Stdout = out
	main()
	require.NoError(t, out.Close())

	printed, err := os.ReadFile(out.Name())
	require.NoError(t, err)
	require.Regexp(t, `^Block \d+ is signed. Another validator has the sum 2.
Block \d+ names 7 validators.
Block \d+ has reached the follower, which has the sum 5.
Proven: block \d+ has {"add":3}, with code 0.
Proven: the sum is then 5: true.
(Proven: block \d+ is of epoch 0.
){2,}(Proven: block \d+ is of epoch 1.
)+$`, string(printed))
}

func TestBadCommandsDoNotStopTheChain(t *testing.T) {
	block := &chain.Block{Height: 1}
	for _, tx := range []string{"garbage", `{"add":-1}`, `{"validators":[]}`, `{"add":7}`} {
		block.Transactions = append(block.Transactions, chain.Transaction{Data: []byte(tx)})
	}
	result, err := new(counter).Apply(t.Context(), block)
	require.NoError(t, err)
	require.Equal(t, chain.Result{State: hash(7)}, result)
}

func TestANodeWhoseSourceIsDownHasNotCaughtUp(t *testing.T) {
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusBadGateway)
	}))
	defer down.Close()
	m := newMachine()
	require.NoError(t, m.listener.Close())
	genesis := chain.Genesis{Validators: []chain.Validator{m.public}, Params: dag.Params{Chain: "test"}, Format: chain.Format2}

	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	follower := follow(ctx, &running, &counter{genesis: genesis}, t.TempDir(), down.URL)
	require.NoError(t, follower.Await(ctx, 0))
	status := follower.Status()
	require.Equal(t, status.Known, status.Signed.Height, "the status alone looks as if it had caught up")
	require.ErrorContains(t, catchUp(ctx, follower, genesis, down.URL), "answered 502")
}
