package main

import (
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	nodeservice "github.com/cosmos/cosmos-sdk/client/grpc/node"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	"github.com/cosmos/cosmos-sdk/server/config"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
)

// RegisterAPIRoutes offers every gRPC service over REST.
func (a *app) RegisterAPIRoutes(rest *api.Server, _ config.APIConfig) {
	authtx.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	cmtservice.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	nodeservice.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	a.basics.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
}

// RegisterTxService lets gRPC clients simulate, broadcast and find transactions.
func (a *app) RegisterTxService(ctx client.Context) {
	authtx.RegisterTxService(a.GRPCQueryRouter(), ctx, a.Simulate, a.codec.InterfaceRegistry())
}

// RegisterTendermintService lets gRPC clients read blocks and validator sets.
func (a *app) RegisterTendermintService(ctx client.Context) {
	cmtservice.RegisterTendermintService(ctx, a.GRPCQueryRouter(), a.codec.InterfaceRegistry(), server.NewCometABCIWrapper(a).Query)
}

// RegisterNodeService lets gRPC clients read the node's settings and heights.
func (a *app) RegisterNodeService(ctx client.Context, settings config.Config) {
	nodeservice.RegisterNodeService(ctx, a.GRPCQueryRouter(), settings, a.CommitMultiStore().EarliestVersion)
}
