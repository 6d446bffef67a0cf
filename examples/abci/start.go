package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"

	"github.com/cometbft/cometbft/config"

	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/home"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/sdkquery"
)

const signAgainUsage = "the `height` of a block that the application was mended to give another result for; give it once, and only if an error asks"

func startCommand(ctx context.Context, in invocation) error {
	dir := in.String("home", "", "the `directory` that the application's init command has written")
	signAgain := in.Int64("sign-again", 0, signAgainUsage)
	if err := in.parse("home"); err != nil {
		return err
	}
	h, err := home.Read(*dir)
	if err != nil {
		return err
	}
	options := &slog.HandlerOptions{Level: h.Config.LogLevel}
	logger := slog.New(slog.NewTextHandler(in.stderr, options))
	if h.Config.LogFormat == config.LogFormatJSON {
		logger = slog.New(slog.NewJSONHandler(in.stderr, options))
	}
	for _, warning := range h.Warnings {
		logger.Warn(warning)
	}
	p := processOf(h, logger)
	p.config.SignAgain = *signAgain
	if h.QueryPort != "" {
		queries, err := sdkquery.New(h.QueryPort, h.NodeID)
		if err != nil {
			return fmt.Errorf("grpc.address of app.toml: %w", err)
		}
		defer func() { _ = queries.Close() }()
		p.config.Query = queries.Query
	}
	return p.run(ctx)
}

func processOf(h *home.Home, logger *slog.Logger) *process {
	c := h.Config
	p := &process{
		config: abcinode.Config{
			Genesis:      h.Genesis,
			Dir:          h.DataDir(),
			Signer:       h.Signer,
			EmptyBlocks:  c.EmptyBlocks(),
			MempoolBytes: c.MempoolBytes(),
			Logger:       logger,
			// The node keeps the RPC's databases even if it serves no client, because the application's rollback
			// command needs them.
			RPC: &abcinode.RPCConfig{
				Dir: c.DBDir(), Genesis: h.Document, NoIndex: c.TxIndex.Indexer == "null", Server: c.RPC,
				Moniker: c.Moniker, NodeID: h.NodeID, PeerAddress: cmp.Or(c.P2P.ExternalAddress, c.P2P.ListenAddress),
			},
		},
		app:     socket{"proxy_app", c.App},
		port:    socket{"p2p.laddr", c.Listen},
		peering: &peering{peers: c.Peers, external: c.External},
	}
	for _, address := range c.RPCSockets {
		p.services = append(p.services, rpcService(socket{"rpc.laddr", address}, logger))
	}
	if c.StateSync.Enable {
		p.config.StateSync = &abcinode.StateSync{TrustHeight: c.StateSync.TrustHeight, TrustHash: c.TrustHash}
	}
	if c.Instrumentation.Prometheus {
		p.services = append(p.services, service{
			socket{"instrumentation.prometheus_listen_addr", c.Instrumentation.PrometheusListenAddr},
			func(ctx context.Context, listener net.Listener, node *abcinode.Node) error {
				logger.Info("serving metrics", "address", listener.Addr())
				return serve(ctx, listener, metricsHandler(node), logger)
			},
		})
	}
	return p
}

func rpcService(s socket, logger *slog.Logger) service {
	return service{s, func(ctx context.Context, listener net.Listener, node *abcinode.Node) error {
		logger.Info("serving CometBFT's RPC", "address", listener.Addr())
		return node.ServeRPC(ctx, listener)
	}}
}
