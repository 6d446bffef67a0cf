package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

func Example() {
	main()
	// Output:
	// Block 1 is signed. Validators: 4.
	// Block 2 is signed. Validators: 5.
	// Block 3 is signed. Validators: 5.
	// Proven: block 3 of epoch 1 has {"add":3}.
	// Proven: the sum is then 5: true.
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
