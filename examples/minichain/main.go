// Minichain is a lesson to copy: a whole chain whose application is a counter. It runs six validators,
// adds a seventh, follows the chain over HTTP, and checks a transaction with a light client.
//
//	go run ./examples/minichain
//
// Read the files in this order, beside docs/chain.md:
//
//	counter.go    the application
//	validator.go  a validator's key, port and node
//	main.go       the genesis, and the story
//	follower.go   serving a node over HTTP, and following it
//	light.go      the light client
//
// All nodes share one process here, but a real chain gives each its own machine.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func main() {
	dir, err := os.MkdirTemp("", "minichain")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	// It takes six validators to tolerate a faulty one.
	var machines []machine
	var validators []chain.Validator
	for range 6 {
		m := newMachine()
		machines = append(machines, m)
		validators = append(validators, m.public)
	}
	genesis := chain.Genesis{
		Validators: validators,
		Params:     dag.Params{Chain: "minichain"},
		Format:     chain.Format2,
	}

	// Each node has its own instance of the application, and its own directory.
	var apps []*counter
	var nodes []*chain.Node
	for i, m := range machines {
		app := &counter{genesis: genesis}
		apps = append(apps, app)
		nodes = append(nodes, m.start(ctx, &running, app, filepath.Join(dir, fmt.Sprint(i))))
	}

	// One validator takes a transaction, and all of them execute it.
	height, err := nodes[0].SubmitWait(ctx, []byte(`{"add":2}`))
	check(err)
	check(nodes[5].Await(ctx, height))
	fmt.Printf("Block %d is signed. Another validator has the sum %d.\n", height, apps[5].sum.Load())

	// A seventh machine follows the chain until a transaction makes it a validator.
	seventh := newMachine()
	joiner := seventh.start(ctx, &running, &counter{genesis: genesis}, filepath.Join(dir, "seventh"), nodes[0])
	change, err := json.Marshal(command{Validators: append(validators, seventh.public)})
	check(err)
	height, err = joiner.SubmitWait(ctx, change)
	check(err)
	fmt.Printf("Block %d names %d validators.\n", height, len(joiner.Status().Signed.Next))

	// A follower executes every block too, and passes transactions on to its source.
	url := serve(ctx, &running, nodes[0])
	app := &counter{genesis: genesis}
	follower := follow(ctx, &running, app, filepath.Join(dir, "follower"), url)
	check(catchUp(ctx, follower, genesis, url))
	tx := []byte(`{"add":3}`)
	height, err = follower.SubmitWait(ctx, tx)
	check(err)
	fmt.Printf("Block %d has reached the follower, which has the sum %d.\n", height, app.sum.Load())

	audit(ctx, genesis, serve(ctx, &running, follower), tx)
}

// check keeps the lesson short. A real program handles its errors.
func check(err error) {
	if err != nil {
		panic(err)
	}
}
