package chain_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"os"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A light client proves what has become of its transaction, with nothing but the genesis.
func ExampleVerifier_Receipt() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	genesis, url, stop := startGreeter(ctx)
	defer stop()
	tx := []byte("world")

	source := chain.NewHTTPClient(url, nil)
	check(source.Submit(ctx, tx))
	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	check(err)
	receipt, err := verifier.Receipt(ctx, source, tx)
	check(err)
	fmt.Printf("Block %d has it at index %d: %s\n", receipt.Height, receipt.Index, receipt.Outcome.Data)

	// The same in steps, for a proof that is to be kept or passed on.
	hash := chain.TransactionHash(tx)
	proof, err := source.Prove(ctx, hash)
	check(err)
	height, err := proof.Height()
	check(err)
	header, err := verifier.Header(ctx, source, height)
	check(err)
	receipt, err = proof.Verify(header, hash)
	check(err)
	fmt.Printf("%d bytes prove code %d.\n", len(proof), receipt.Outcome.Code)
	// Output:
	// Block 1 has it at index 0: hello, world
	// 38 bytes prove code 0.
}

// A greeter is an application without state, whose outcomes greet each transaction.
type greeter struct{}

func (greeter) Last(context.Context) (chain.Height, chain.Result, error) {
	return 0, chain.Result{}, nil
}

func (greeter) Apply(_ context.Context, block *chain.Block) (result chain.Result, _ error) {
	for _, tx := range block.Transactions {
		result.Outcomes = append(result.Outcomes, chain.Outcome{Data: fmt.Appendf(nil, "hello, %.100s", tx.Data)})
	}
	return result, nil
}

func startGreeter(ctx context.Context) (genesis chain.Genesis, url string, stop func()) {
	return startAlone(ctx, chain.Format2, func(chain.Genesis) chain.Application { return greeter{} })
}

// startAlone runs a chain of one validator, and serves it on loopback.
func startAlone(ctx context.Context, format chain.Format, application func(chain.Genesis) chain.Application) (genesis chain.Genesis, url string, stop func()) {
	dir, err := os.MkdirTemp("", "greeter")
	check(err)
	signer, key := crypto.GenerateKey()
	genesis = chain.Genesis{Validators: []chain.Validator{{Key: key, Stake: 1}}, Params: dag.Params{Chain: "greeter"}, Format: format}
	alone := func(uint64, []transport.Peer) (consensus.Transport, error) { return transport.NewMemory().Open(key) }
	node, err := chain.New(chain.Config{Genesis: genesis, Application: application(genesis), Disk: chain.Dir(dir), Signer: signer, Network: alone})
	check(err)
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error)
	go func() { ended <- node.Run(ctx) }()
	server := httptest.NewServer(chain.Handler(node))
	return genesis, server.URL, func() {
		cancel()
		check(<-ended)
		server.Close()
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
