package sdkquery

import (
	"errors"
	"net"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// serve plays the port of an application at height 7, whose node is "node-a". It echoes a request, or fails as that asks.
func serve(t *testing.T) (address string) {
	handle := func(_ any, stream grpc.ServerStream) error {
		var request []byte
		if err := stream.RecvMsg(&request); err != nil {
			return err
		}
		if name, _ := grpc.MethodFromServerStream(stream); name == nodeInfoMethod {
			return stream.SendMsg(new([]byte("it is node-a")))
		}
		height := metadata.ValueFromIncomingContext(stream.Context(), heightHeader)[0]
		if height == "0" {
			height = "7"
		}
		if err := stream.SetHeader(metadata.Pairs(heightHeader, height)); err != nil {
			return err
		}
		switch string(request) {
		case "missing":
			return status.Error(codes.NotFound, "no account")
		case "bad":
			return errors.New("bad")
		}
		return stream.SendMsg(&request)
	}
	server := grpc.NewServer(grpc.ForceServerCodec(rawCodec{}), grpc.UnknownServiceHandler(handle))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return listener.Addr().String()
}

func TestThePortAnswersOnlyAsTheSocketWould(t *testing.T) {
	const path = "/cosmos.bank.v1beta1.Query/Balance"
	const getTx = "/cosmos.tx.v1beta1.Service/GetTx"
	address := serve(t)
	query := func(nodeID string, request abci.RequestQuery) (*abci.ResponseQuery, error) {
		client, err := New(address, nodeID)
		require.NoError(t, err)
		defer func() { require.NoError(t, client.Close()) }()
		return client.Query(t.Context(), &request)
	}
	for want, request := range map[*abci.ResponseQuery]abci.RequestQuery{
		{Value: []byte("x"), Height: 7}: {Path: path, Data: []byte("x")},
		{Value: []byte("x"), Height: 3}: {Path: path, Data: []byte("x"), Height: 3},
		{Value: []byte("y"), Height: 7}: {Path: getTx, Data: []byte("y"), Prove: true},
		{Codespace: "sdk", Code: 22, Height: 7, Log: "rpc error: code = NotFound desc = no account: key not found"}: {Path: path, Data: []byte("missing")},
	} {
		got, err := query("node-a", request)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, request := range []abci.RequestQuery{
		{Path: path, Data: []byte("bad")}, {Path: path, Prove: true}, {Path: broadcastMethod}, {Path: "/app/version"}, {Path: "/store/bank/key"},
	} {
		_, err := query("node-a", request)
		require.ErrorIs(t, err, errors.ErrUnsupported)
	}
	_, err := query("node-a", abci.RequestQuery{Path: getTx, Data: []byte("bad")})
	require.ErrorContains(t, err, "desc = bad")
	_, err = query("node-b", abci.RequestQuery{Path: path})
	require.ErrorIs(t, err, errors.ErrUnsupported, "the port is another node's")
}
