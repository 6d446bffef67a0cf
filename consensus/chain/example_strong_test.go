package chain_test

import (
	"context"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// An exchange credits a deposit only once it is strong, and compares two sources now and then.
func ExampleVerifier_Strong() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	genesis, url, stop := startGreeter(ctx)
	defer stop()
	source := chain.HTTP(url, nil)
	other := chain.HTTP(url, nil)
	deposit := []byte("deposit")
	check(source.Submit(ctx, deposit))

	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	check(err)
	strong, err := verifier.Strong()
	check(err)
	receipt, err := strong.Receipt(ctx, source, deposit)
	check(err)
	fmt.Printf("Block %d has it, and is strong.\n", receipt.Height)

	fork, err := chain.FindFork(ctx, genesis, source, other)
	check(err)
	if fork != nil {
		fmt.Printf("%d validators have signed both sides. The proof is %x.\n", len(fork.Signers), fork.Proof)
	}
	// Output: Block 1 has it, and is strong.
}
