// Minichain is the smallest whole chain: a counter, a change of validators and a light client.
//
//	go run ./examples/minichain
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

func main() {
	dir, err := os.MkdirTemp("", "minichain")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	// Five machines have a key and a port each.
	keys := make([]crypto.Signer, 5)
	listeners := make([]net.Listener, 5)
	validators := make([]chain.Validator, 5)
	for i := range validators {
		listeners[i], err = net.Listen("tcp", "127.0.0.1:0")
		check(err)
		signer, key := crypto.GenerateKey()
		keys[i] = signer
		validators[i] = chain.Validator{Key: key, Stake: 1, Addr: listeners[i].Addr().String()}
	}

	// All agree on a genesis, in which the first four are validators.
	genesis := chain.Genesis{Validators: validators[:4], Params: dag.Params{Chain: "minichain"}}

	// Each starts a node. The fifth follows its sources, here the nodes started before it.
	var nodes []*chain.Node
	var sources []chain.Source
	for i, key := range keys {
		tcp, err := transport.NewTCP(transport.Config{Signer: key, Listener: listeners[i]})
		check(err)
		node, err := chain.New(chain.Config{
			Genesis:     genesis,
			Application: &counter{genesis: genesis},
			Disk:        chain.Dir(filepath.Join(dir, fmt.Sprint(i))),
			Signer:      key,
			Network:     chain.TCP(tcp),
			Sources:     sources,
		})
		check(err)
		running.Go(func() {
			check(node.Run(ctx))
			check(tcp.Close())
		})
		nodes = append(nodes, node)
		sources = append(sources, node)
	}

	// Any node takes a transaction. The second one here makes the fifth node a validator.
	var height chain.Height
	for _, cmd := range []command{{Add: 2}, {Validators: validators}, {Add: 3}} {
		tx, err := json.Marshal(cmd)
		check(err)
		height, err = nodes[4].SubmitWait(ctx, tx)
		check(err)
		fmt.Printf("Block %d is signed. Validators: %d.\n", height, len(nodes[4].Status().Signed.Next))
	}

	// A light client needs only the genesis, and does not trust the node that it asks.
	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	check(err)
	proven, err := verifier.Block(ctx, nodes[0], height)
	check(err)
	block := proven.Block
	header := proven.Header
	fmt.Printf("Proven: block %d of epoch %d has %s.\n", block.Height, block.Epoch, block.Transactions[0].Data)
	fmt.Printf("Proven: the sum is then 5: %t.\n", header.State == hash(5))
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
