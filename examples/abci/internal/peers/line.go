package peers

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
)

// A line is the connection of one call. Unlike an [http.Client] it follows no redirect, uses no proxy, and never dials again.
type line struct {
	conn   net.Conn
	remote netip.AddrPort
	reader *bufio.Reader
}

func newLine(conn net.Conn) line {
	remote, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
	return line{conn, remote, bufio.NewReader(io.LimitReader(conn, maxListBytes+2*maxHeaderBytes))}
}

// ask sends a request to [Path]. Unless read is nil, it passes the body of the answer to read.
func (l line) ask(ctx context.Context, method, query string, body []byte, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, method, baseURL(l.remote).String()+Path+query, bytes.NewReader(body))
	if err != nil {
		return err
	}
	if err := request.Write(l.conn); err != nil {
		return err
	}
	response, err := http.ReadResponse(l.reader, request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("it answered %d", response.StatusCode)
	}
	if read == nil {
		return nil
	}
	return read(response.Body)
}
