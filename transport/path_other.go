//go:build !linux

package transport

import "net"

func pathOf(net.Conn) path { return path{} }
