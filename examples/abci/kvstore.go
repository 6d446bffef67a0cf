package main

import (
	"context"
	"fmt"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abciserver "github.com/cometbft/cometbft/abci/server"

	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

func kvstoreCommand(ctx context.Context, in invocation) error {
	address := in.String("listen", defaultApp, "tcp://host:port or unix://path")
	if err := in.parse("listen"); err != nil {
		return err
	}
	if err := input.CheckSocket(*address); err != nil {
		return fmt.Errorf("-listen: %w", err)
	}
	server := abciserver.NewSocketServer(*address, kvstore.NewInMemoryApplication())
	if err := server.Start(); err != nil {
		return fmt.Errorf("-listen: %w", err)
	}
	fmt.Fprintln(in.stderr, "serving an empty kvstore on", *address)
	<-ctx.Done()
	return server.Stop()
}
