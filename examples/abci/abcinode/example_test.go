package abcinode_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A chain of one validator. Others would each run the same, with their own key and directory.
func Example() {
	dir, err := os.MkdirTemp("", "abcinode")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	signer, key := crypto.GenerateKey()
	addresses := map[crypto.PublicKey]string{key: listener.Addr().String()}
	genesis := abcinode.Genesis{ // the same on every node
		ChainID: "example", Time: time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC),
		Validators: []abcinode.Validator{{Key: key, Power: 1}},
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)

	node, err := abcinode.New(abcinode.Config{
		Genesis: genesis, Application: kvstore.NewInMemoryApplication(), Dir: dir, Signer: signer, Listener: listener,
		Locate: func(key crypto.PublicKey) (string, error) { return addresses[key], nil },
	})
	check(err)
	go func() { stopped <- node.Run(ctx) }()
	receipt, err := node.SubmitWait(ctx, []byte("orca=black"))
	check(err)
	answer, err := node.Query(ctx, &abci.RequestQuery{Data: []byte("orca")})
	check(err)
	fmt.Printf("%s since block %d\n", answer.Value, receipt.Height)

	stop()
	check(<-stopped)
	// Output: black since block 1
}
