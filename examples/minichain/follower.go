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
	server := &http.Server{Handler: chain.Handler(node), ReadHeaderTimeout: 10 * time.Second}
	running.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			check(err)
		}
	})
	context.AfterFunc(ctx, func() { check(server.Close()) })
	return "http://" + listener.Addr().String()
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
