package main

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"io"
	"net"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
)

// midway is far enough into a transfer that the handshake is confirmed.
const midway = 50_000

// ticketWait gives tickets and tokens, which may trail a response, the time to arrive.
const ticketWait = time.Second

// dial connects from a new socket on the server's own loopback address.
func (job *Job) dial(ctx context.Context, address string, tlsConfig *tls.Config, config *quic.Config) (*quic.Conn, error) {
	remote := must(net.ResolveUDPAddr("udp", address))
	newTransport := func() *quic.Transport {
		return &quic.Transport{Conn: must(net.ListenUDP("udp", &net.UDPAddr{IP: remote.IP}))}
	}
	tlsConfig = tlsConfig.Clone()
	tlsConfig.ServerName = remote.IP.String()
	conn, err := newTransport().DialEarly(ctx, remote, tlsConfig, job.withVersions(config))
	if err == nil && job.Migrate {
		go migrateMidway(conn, newTransport())
	}
	return conn, err
}

func migrateMidway(conn *quic.Conn, transport *quic.Transport) {
	for conn.ConnectionStats().BytesReceived < midway {
		time.Sleep(5 * time.Millisecond)
	}
	path := must(conn.AddPath(transport))
	check(path.Probe(conn.Context()))
	check(path.Switch())
}

// reportEnd tells the matrix when a server has forgotten a connection.
func reportEnd(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	context.AfterFunc(ctx, func() { report("ended", object{"reason": context.Cause(ctx).Error()}) })
	return ctx, nil
}

func hashOf(reader io.Reader) object {
	hash := sha256.New()
	must(io.Copy(hash, reader))
	return object{"hash": hex.EncodeToString(hash.Sum(nil))}
}

// inParallel returns the results in the order of the items.
func inParallel[T any](items []T, action func(T) object) []object {
	results := make([]object, len(items))
	var group sync.WaitGroup
	for index, item := range items {
		group.Go(func() { results[index] = action(item) })
	}
	group.Wait()
	return results
}

// finish reports a client's results, and stays until the matrix ends the process: packets may still need resending.
func finish(results []any) {
	report("results", object{"results": results})
	time.Sleep(30 * time.Second)
}
