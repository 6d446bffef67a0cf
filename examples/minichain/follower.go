package main

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// serve offers a node over HTTP until ctx is done, and returns its URL.
func serve(ctx context.Context, running *sync.WaitGroup, node *chain.Node) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	mux := http.NewServeMux() // Routes of your own go on this mux too.
	mux.Handle("/chain/", http.StripPrefix("/chain", chain.Handler(node)))
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	running.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			check(err)
		}
	})
	context.AfterFunc(ctx, func() { check(server.Close()) })
	return "http://" + listener.Addr().String() + "/chain"
}

// follow runs a follower of the node at url until ctx is done. A follower needs no key and no port.
func follow(ctx context.Context, running *sync.WaitGroup, app *counter, dir, url string) *chain.Node {
	node, err := chain.New(chain.Config{
		Genesis:     app.genesis,
		Application: app,
		Disk:        chain.Dir(dir),
		Sources:     []chain.Source{chain.NewHTTPClient(url, nil)},
	})
	check(err)
	running.Go(func() { check(node.Run(ctx)) })
	return node
}

// catchUp returns once a node has the newest block that the source at url has now. It fails if that source is down.
func catchUp(ctx context.Context, node *chain.Node, genesis chain.Genesis, url string) error {
	verifier, err := chain.NewVerifier(genesis, chain.Header{})
	if err != nil {
		return err
	}
	newest, err := verifier.Header(ctx, chain.NewHTTPClient(url, nil), 0) // Height 0 asks for the newest header.
	if err != nil {
		return err
	}
	return node.Await(ctx, newest.Height)
}
