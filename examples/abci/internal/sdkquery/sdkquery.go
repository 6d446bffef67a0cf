// Package sdkquery sends the queries of a Cosmos SDK application to its gRPC port.
//
// The application's ABCI socket has one lock for all calls, so a slow query there holds up the next block, whatever
// the node does. Its gRPC port runs the same handlers without that lock.
package sdkquery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// These are the SDK's.
const (
	heightHeader    = "x-cosmos-block-height"
	nodeInfoMethod  = "/cosmos.base.tendermint.v1beta1.Service/GetNodeInfo"
	broadcastMethod = "/cosmos.tx.v1beta1.Service/BroadcastTx"
	codeKeyNotFound = 22
)

const (
	maxResponseBytes = 128 << 20
	// Every probeInterval, the client asks the port which node it belongs to, and waits probeTimeout for the answer.
	probeInterval = 5 * time.Second
	probeTimeout  = time.Second
)

var method = regexp.MustCompile(`^/\w+(\.\w+)+/\w+$`)

var callingBack = regexp.MustCompile(`^/cosmos\.(base\.tendermint\.v1beta1\.Service/\w+|tx\.v1beta1\.Service/Get\w+)$`)

// CallsBack reports whether the application may answer a query by calling its node's RPC. Such a query must not use the
// socket, because the application would hold the socket's lock during the call. Clients that occupy all of the RPC's
// connections could then keep the node from its next block.
func CallsBack(path string) bool { return callingBack.MatchString(path) }

// A Client is safe for concurrent use.
type Client struct {
	conn   *grpc.ClientConn
	nodeID string

	mu       sync.Mutex
	own      bool
	probedAt time.Time
}

// New returns the Client of the port at host:port, which need not be open. nodeID is the one that this node's RPC shows.
func New(address, nodeID string) (*Client, error) {
	conn, err := grpc.NewClient("passthrough:///"+address,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(rawCodec{}), grpc.MaxCallRecvMsgSize(maxResponseBytes)))
	return &Client{conn: conn, nodeID: nodeID}, err
}

// Close ends all queries.
func (c *Client) Close() error { return c.conn.Close() }

// Query is meant for abcinode.Config.Query. If the port cannot give exactly the answer that the socket would, Query
// returns an [errors.ErrUnsupported], so that the node asks the socket. That is so for most errors, whose ABCI codes
// are lost in gRPC. A query for which [CallsBack] is true must not use the socket, so it is answered without a proof,
// and its error is returned as it is.
func (c *Client) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	callsBack := CallsBack(request.Path)
	if request.Prove && !callsBack || !method.MatchString(request.Path) || request.Path == broadcastMethod || !c.isOwn(ctx) {
		return nil, errors.ErrUnsupported
	}
	ctx = metadata.AppendToOutgoingContext(ctx, heightHeader, strconv.FormatInt(request.Height, 10))
	var header, trailer metadata.MD
	response := new(abci.ResponseQuery)
	err := c.conn.Invoke(ctx, request.Path, &request.Data, &response.Value, grpc.Header(&header), grpc.Trailer(&trailer))
	if status.Code(err) == codes.ResourceExhausted || callsBack && status.Code(err) != codes.NotFound && err != nil {
		return nil, err
	}
	heights := slices.Concat(header.Get(heightHeader), trailer.Get(heightHeader))
	if len(heights) == 0 || err != nil && status.Code(err) != codes.NotFound {
		return nil, errors.ErrUnsupported
	}
	if err != nil {
		response = &abci.ResponseQuery{Codespace: "sdk", Code: codeKeyNotFound, Log: fmt.Sprintf("%v: key not found", err)}
	}
	response.Height, err = strconv.ParseInt(heights[0], 10, 64)
	return response, err
}

// isOwn reports whether the port belongs to this node's application. A flag may have moved the application's port away
// from where app.toml says, and a different chain may listen there. The application tells which node's RPC it uses.
func (c *Client) isOwn(ctx context.Context) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.probedAt) < probeInterval {
		return c.own
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), probeTimeout) // The answer is for other clients too.
	defer cancel()
	var info []byte
	err := c.conn.Invoke(ctx, nodeInfoMethod, new([]byte), &info)
	c.own = err == nil && c.nodeID != "" && bytes.Contains(info, []byte(c.nodeID))
	c.probedAt = time.Now()
	return c.own
}

// A rawCodec passes on messages that are encoded already. Each is a *[]byte.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(message any) ([]byte, error) { return *message.(*[]byte), nil }

func (rawCodec) Unmarshal(data []byte, message any) error {
	*message.(*[]byte) = bytes.Clone(data)
	return nil
}
