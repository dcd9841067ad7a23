/** The largest WebSocket message to take: the largest packet, and others that share its message. */
export function messageSizeFor(maxPacketSize: number): number {
  return maxPacketSize + 2 ** 20;
}
