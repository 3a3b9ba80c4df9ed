package main

import (
	"encoding/binary"
	"net"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	ecnMask               = 0b11
	congestionExperienced = 0b11
	// Late enough that each end has validated ECN, and rare enough that the transfer keeps moving.
	markEvery = 60
)

// runRelay forwards IPv4 datagrams with their ECN bits, which node:dgram can neither read nor set, and reports each.
func runRelay(job *Job) {
	target := must(net.ResolveUDPAddr("udp", job.Target))
	outer := withECN(listenUDP(job.Address))
	var order sync.Mutex
	marked := map[string]int{}
	forward := func(from string, client *net.UDPAddr, data []byte, ecn byte, socket *net.UDPConn, to *net.UDPAddr) {
		order.Lock()
		defer order.Unlock()
		leaving := ecn
		if ecn != 0 {
			if marked[from]++; marked[from]%markEvery == 0 {
				leaving = congestionExperienced
			}
		}
		report("datagram", object{"from": from, "port": client.Port, "ecn": ecn, "leaving": leaving, "bytes": data})
		socket.WriteMsgUDP(data, trafficClass(leaving), to)
	}
	inners := map[int]*net.UDPConn{}
	receive(outer, func(client *net.UDPAddr, data []byte, ecn byte) {
		if inners[client.Port] == nil {
			inner := withECN(must(net.ListenUDP("udp", &net.UDPAddr{IP: target.IP})))
			inners[client.Port] = inner
			go receive(inner, func(_ *net.UDPAddr, data []byte, ecn byte) { forward("server", client, data, ecn, outer, client) })
		}
		forward("client", client, data, ecn, inners[client.Port], target)
	})
}

func withECN(socket *net.UDPConn) *net.UDPConn {
	check(socket.SetReadBuffer(4 << 20))
	check(must(socket.SyscallConn()).Control(func(descriptor uintptr) {
		check(unix.SetsockoptInt(int(descriptor), unix.IPPROTO_IP, unix.IP_RECVTOS, 1))
	}))
	return socket
}

func receive(socket *net.UDPConn, action func(from *net.UDPAddr, data []byte, ecn byte)) {
	data, control := make([]byte, 65536), make([]byte, 64)
	for {
		size, controlSize, _, from, err := socket.ReadMsgUDP(data, control)
		check(err)
		// The traffic class is the only control message that was asked for.
		action(from, data[:size], must(unix.ParseSocketControlMessage(control[:controlSize]))[0].Data[0]&ecnMask)
	}
}

func trafficClass(ecn byte) []byte {
	control := make([]byte, unix.CmsgSpace(4))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	header.Level, header.Type = unix.IPPROTO_IP, unix.IP_TOS
	header.SetLen(unix.CmsgLen(4))
	binary.NativeEndian.PutUint32(control[unix.CmsgLen(0):], uint32(ecn))
	return control
}
